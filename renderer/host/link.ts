import { Calls } from '../../main/client/control/calls';
import { systemClock } from '../../main/platform/clock';
import { Signal } from '../../main/platform/emitter';
import { type Supervised, Supervisor } from '../../main/platform/network/supervisor';
import { ClawdiaError, type WireError } from '../../main/protocol/errors';
import { LIMITS, TIMES } from '../../main/protocol/limits';
import type { MethodName, ResultOf } from '../../main/protocol/methods/table';
import { EnvelopeReader, envelopeLine } from '../../main/protocol/wire/envelope';

/** A request to the gateway's HTTP routes. With a body it is a POST. */
export async function fetchJson<T>(path: string, body?: object): Promise<T> {
  const post = body && {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  };
  const response = await fetch(path, { ...post, signal: AbortSignal.timeout(2 * TIMES.handshake) }).catch(
    () => undefined,
  );
  const reply = await response?.json().catch(() => undefined);
  if (response?.ok) return reply;
  if (!reply?.error?.code)
    throw new ClawdiaError(
      'UNREACHABLE',
      'The gateway does not answer.',
      'Check that it is running, and that you are on its network.',
    );
  throw new ClawdiaError(reply.error.code, reply.error.message, reply.error.hint);
}

export function fetchSession() {
  return fetchJson<{ signedIn: boolean; renewable: boolean }>('/api/auth/session');
}

interface Open extends Supervised {
  calls: Calls;
}

/** A page's `/ws/browser`, kept up by the same supervisor as every other connection. */
export class BrowserLink {
  readonly events = new Signal<{ event: string; payload: unknown }>();
  readonly supervisor = new Supervisor<Open>(() => this.open(), systemClock);

  call<Name extends MethodName>(name: Name, params: unknown): Promise<ResultOf<Name>> {
    return this.supervisor.current?.calls.call(name, params) ?? Promise.reject(lost());
  }

  private async open(): Promise<Open> {
    // A browser does not reveal why a WebSocket upgrade failed, so the session is checked over HTTP first.
    if (!(await fetchSession()).signedIn)
      throw new ClawdiaError('AUTH_TOKEN_MISSING', 'You are not signed in.', 'Open a new sign-in link.');
    const socket = new WebSocket(`${location.origin.replace(/^http/, 'ws')}/ws/browser`);
    const reader = new EnvelopeReader(LIMITS.socketBufferBytes);
    const calls = new Calls(
      (id, type, payload) => socket.send(envelopeLine(id, type, 'request', payload, Date.now())),
      2 * TIMES.handshake,
    );
    let silence = 0;
    let close = () => {};
    const closed = new Promise<ClawdiaError>((resolve) => {
      close = () => {
        clearTimeout(silence);
        socket.close();
        calls.end(lost());
        resolve(lost());
      };
    });
    const heard = () => {
      clearTimeout(silence);
      silence = window.setTimeout(close, 2 * TIMES.heartbeat);
    };
    socket.onclose = close;
    socket.onmessage = ({ data }) => {
      heard();
      for (const { corrId, type, direction, payload } of reader.read(data)) {
        if (direction === 'event') this.events.emit({ event: type, payload });
        else calls.answer(corrId, type === 'error' ? ClawdiaError.fromWire(payload as WireError) : payload);
      }
    };
    heard();
    await new Promise((resolve, reject) => {
      socket.onopen = resolve;
      void closed.then(reject);
    });

    return { closed, close, calls };
  }
}

function lost(): ClawdiaError {
  return new ClawdiaError(
    'DISCONNECTED',
    'The connection to the gateway is lost.',
    'It is being made again.',
  );
}
