import { type Supervised, Supervisor } from '../../main/client/supervisor';
import { deadline, systemClock } from '../../main/platform/clock';
import { Signal } from '../../main/platform/signal';
import { EnvelopeReader, envelopeLine } from '../../main/protocol/envelope';
import { ClawdiaError, type WireError } from '../../main/protocol/errors';
import { LIMITS, MINUTE, TIMES } from '../../main/protocol/limits';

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
  call(type: string, payload: unknown): Promise<unknown>;
}

/** A page's `/ws/browser`, kept up by the same supervisor as every other connection. */
export class BrowserLink {
  readonly events = new Signal<{ event: string; payload: unknown }>();
  readonly supervisor = new Supervisor<Open>(() => this.open(), systemClock);

  call(type: string, payload: unknown): Promise<unknown> {
    return this.supervisor.current?.call(type, payload) ?? Promise.reject(lost());
  }

  private async open(): Promise<Open> {
    // A page is not told why an upgrade failed, so it asks first.
    if (!(await fetchSession()).signedIn)
      throw new ClawdiaError('AUTH_TOKEN_MISSING', 'You are not signed in.');
    const socket = new WebSocket(`${location.origin.replace(/^http/, 'ws')}/ws/browser`);
    const reader = new EnvelopeReader(LIMITS.socketBufferBytes);
    const waiting = new Map<string, (outcome: unknown) => void>();
    let silence = 0;
    let close = () => {};
    const closed = new Promise<ClawdiaError>((resolve) => {
      close = () => {
        clearTimeout(silence);
        socket.close();
        for (const answer of waiting.values()) answer(lost());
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
        else waiting.get(corrId)?.(type === 'error' ? ClawdiaError.fromWire(payload as WireError) : payload);
      }
    };
    heard();
    await new Promise((resolve, reject) => {
      socket.onopen = resolve;
      void closed.then(reject);
    });

    let calls = 0;
    const call = async (type: string, payload: unknown) => {
      const corrId = String(++calls);
      const reply = new Promise((resolve) => waiting.set(corrId, resolve));
      socket.send(envelopeLine(corrId, type, 'request', payload, Date.now()));
      const late = () =>
        new ClawdiaError(
          'TIMEOUT',
          'The gateway did not answer in time.',
          'It may have been done all the same: look before you try again.',
        );
      const patience = type === 'device.pair.remove' ? 10 * MINUTE : 2 * TIMES.handshake;
      const outcome = await deadline(systemClock, patience, reply, late).finally(() =>
        waiting.delete(corrId),
      );
      if (outcome instanceof ClawdiaError) throw outcome;
      return outcome;
    };
    return { closed, close, call };
  }
}

function lost(): ClawdiaError {
  return new ClawdiaError(
    'DISCONNECTED',
    'The connection to the gateway is lost.',
    'It is being made again.',
  );
}
