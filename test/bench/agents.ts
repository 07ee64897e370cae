// Many agents in one process: each with the handshake and the link of a real one, its heartbeats, and the real supervisor.

import WebSocket from 'ws';
import { systemClock } from '../../main/platform/clock';
import { Supervisor } from '../../main/platform/network/supervisor';
import { ClawdiaError } from '../../main/protocol/errors';
import { TIMES } from '../../main/protocol/limits';
import { linkProof } from '../../main/protocol/wire/proofs';
import { connect, HEARTBEAT } from '../support/wire';

const BEAT = {
  ...HEARTBEAT,
  capabilities: ['harness:shell', 'harness:codex', 'ram:16g', 'always-on', 'has-github'],
};

export function simulatedAgent(url, device) {
  const lost = () => new ClawdiaError('DISCONNECTED', 'lost');
  return new Supervisor(async () => {
    const control = await connect(url, device).catch(() => ({}));
    if (!control.hello) throw lost();
    void control.close();
    const link = new WebSocket(
      `${url.replace('http', 'ws')}/ws/device`,
      ['clawdia.link.v1', device.auth.token],
      { perMessageDeflate: false },
    );
    const send = (type, payload) =>
      link.send(`${JSON.stringify({ corrId: 'c', type, direction: 'request', payload, ts: 0 })}\n`);
    let beating;
    const close = () => {
      clearInterval(beating);
      link.terminate();
    };
    const closed = new Promise((resolve) => link.on('error', resolve).on('close', resolve))
      .then(close)
      .then(lost);
    await new Promise((resolve, reject) => {
      void closed.then(reject);
      link.on('message', (data) => {
        const { type, payload } = JSON.parse(data);
        if (type === 'challenge') send('proof', { signature: device.keys.sign(linkProof(payload.nonce)) });
        if (type === 'ready') send('heartbeat', BEAT);
        if (type === 'heartbeat.ack') resolve();
      });
    });
    beating = setInterval(() => send('heartbeat', BEAT), TIMES.heartbeat);
    return { closed, close };
  }, systemClock);
}
