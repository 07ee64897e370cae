import { randomUUID } from 'node:crypto';
import { Channels, isChannelFrame } from '../../broker/wire/channels';
import { metaOf } from '../../nodes/nodes';
import { ClawdiaError, messageOf } from '../../protocol/errors';
import { parseAs, parseJson } from '../../protocol/json';
import { LIMITS, TIMES } from '../../protocol/limits';
import { surfaceOf } from '../../protocol/records/surface';
import { unlessEmpty } from '../../protocol/text/groups';
import { label } from '../../protocol/text/text';
import { EXTENSION, PROTOCOL, VERSION } from '../../protocol/version';
import { CLOSE } from '../../protocol/wire/close-codes';
import { type ConnectParams, connectParams } from '../../protocol/wire/connect';
import { FEATURES } from '../../protocol/wire/features';
import { requestFrame } from '../../protocol/wire/frames';
import type { Caller } from '../calls/caller';
import { EVENT_NAMES } from '../events';
import type { Hub } from '../hub';
import { methodNames } from '../mode';
import { answerCalls } from './calls';
import { Handshake, type Welcome } from './handshake';
import type { Peer } from './peer';

type Parts = Pick<
  Hub,
  | 'admission'
  | 'broker'
  | 'clock'
  | 'credentials'
  | 'devices'
  | 'dispatch'
  | 'invites'
  | 'invocations'
  | 'log'
  | 'mode'
  | 'network'
  | 'nodes'
  | 'peers'
  | 'requests'
  | 'settings'
  | 'sharedToken'
  | 'sharedTokenGuesses'
  | 'startedAtMs'
  | 'clones'
  | 'vault'
>;

/** Serves a control socket: sends a challenge, expects one `connect`, and then carries calls and events. */
export function serveControl(hub: Parts, peer: Peer): void {
  const challenge = { nonce: randomUUID(), ts: hub.clock.now() };
  const call = answerCalls(hub, peer);
  let connecting = false;
  let seq = 0;
  peer.encode = (event, payload, broadcast) =>
    JSON.stringify({ type: 'event', event, payload, seq: broadcast ? ++seq : undefined });
  const reply = (id: string, outcome: unknown) =>
    peer.send(
      JSON.stringify(
        outcome instanceof ClawdiaError
          ? { type: 'res', id, ok: false, error: outcome.toWire() }
          : { type: 'res', id, ok: true, payload: outcome },
      ),
    );

  const connect = async (id: string, method: string, raw: unknown) => {
    try {
      if (method !== 'connect' || connecting)
        throw new ClawdiaError(
          'INVALID_REQUEST',
          'The first request must be `connect`.',
          'Wait for `hello-ok` before calling.',
        );
      connecting = true;
      const params = parseAs(connectParams, raw, 'connect params');
      const welcome = await new Handshake(hub, peer.source, challenge, params).run();
      hub.peers.admit(peer, welcome.caller);
      reply(id, hello(hub, params, welcome));
      introduce(hub, peer, params);
    } catch (error) {
      const refusal = ClawdiaError.from(error);
      if (refusal.code === 'INTERNAL') hub.log.error({ err: error }, 'A handshake failed');
      reply(id, refusal);
      peer.close(
        refusal.code === 'PROTOCOL_MISMATCH' ? CLOSE.protocol : CLOSE.refused,
        refusal.code === 'PAIRING_REQUIRED' ? 'pairing required' : refusal.code,
      );
    }
  };

  let channels: Channels | undefined;
  peer.onMessage((data) => {
    if (peer.caller && isChannelFrame(data)) {
      channels ??= brokerChannels(hub, peer, peer.caller);
      if (!channels.receive(data))
        peer.close(CLOSE.refused, 'a brokered request broke the rules of its frames');
      return;
    }
    let frame: ReturnType<typeof requestFrame.parse>;
    try {
      frame = parseAs(requestFrame, parseJson(data.toString()), 'frame');
    } catch (error) {
      // A malformed frame has no request id to reply to, so the error is sent as the close reason.
      return peer.close(
        peer.caller ? CLOSE.refused : CLOSE.normal,
        messageOf(error)
          .replace(/[^ -~]/g, '?')
          .slice(0, 120),
      );
    }
    const { id, method, params } = frame;
    if (peer.caller) call(method, params, (outcome) => reply(id, outcome));
    else void connect(id, method, params);
  });
  peer.notify('connect.challenge', { ...challenge, capabilities: [EXTENSION] });
}

function brokerChannels({ broker }: Pick<Hub, 'broker'>, peer: Peer, caller: Caller): Channels {
  const channels = new Channels(
    (frame, flushed) => peer.sendSoon(frame, flushed),
    (channel, head) => broker.serve(caller, channel, head),
  );
  peer.onEnd(() =>
    channels.close(
      new ClawdiaError(
        'DISCONNECTED',
        'The device’s connection closed.',
        'Connect, and send the request again.',
      ),
    ),
  );
  return channels;
}

function hello(hub: Parts, { maxProtocol }: ConnectParams, { caller, method, deviceToken }: Welcome) {
  const now = hub.clock.now();
  return {
    type: 'hello-ok',
    protocol: Math.min(maxProtocol, PROTOCOL.max),
    server: { version: VERSION, connId: randomUUID() },
    features: { methods: methodNames(hub.mode), events: EVENT_NAMES },
    snapshot: {
      presence: [],
      health: {},
      stateVersion: { presence: 0, health: 0 },
      uptimeMs: Math.max(0, now - hub.startedAtMs),
    },
    auth: {
      method,
      role: caller.role,
      scopes: caller.scopes,
      ...(deviceToken && { deviceToken, issuedAtMs: now }),
    },
    policy: {
      maxPayload: LIMITS.frameBytes,
      maxBufferedBytes: LIMITS.socketBufferBytes,
      tickIntervalMs: TIMES.heartbeat,
    },
    clawdia: {
      ownerKey: hub.settings.current.ownerKey,
      mode: hub.mode,
      features: FEATURES,
      use:
        hub.mode === 'full'
          ? unlessEmpty(hub.vault.use.usedBy(hub.devices.member(caller.deviceId)))
          : undefined,
      whereabouts: hub.network.whereabouts,
    },
  };
}

/**
 * Records a connecting device's version, platform and boot id. For a node, it also registers the capabilities
 * and commands that it declares on this socket.
 */
function introduce(
  {
    devices,
    nodes,
    invocations,
    clones,
    clock,
    log,
  }: Pick<Hub, 'clock' | 'devices' | 'invocations' | 'log' | 'nodes' | 'clones'>,
  peer: Peer,
  params: ConnectParams,
): void {
  const device = peer.caller?.kind === 'device' ? devices.member(peer.caller.deviceId) : undefined;
  if (!device) return;
  const { deviceId } = device;
  devices.seen(deviceId, { version: params.client.version, platform: label(params.client.platform) });
  if (params.boot) clones.booted(deviceId, params.boot);
  if (params.role !== 'node') return;
  const declared = surfaceOf(params);
  peer.onEnd(
    invocations.attach(deviceId, {
      declared,
      connectedAtMs: clock.now(),
      notify: (event, payload) => peer.notify(event, payload),
    }),
  );
  if (nodes.store.fault) return;
  nodes
    .declare(metaOf(device, declared))
    .catch((error) => log.warn({ deviceId }, `A node’s surface could not be asked for: ${messageOf(error)}`));
}
