import { connect } from 'node:net';
import { cancelled, deadline, systemClock } from '../../platform/clock';
import { ClawdiaError } from '../../protocol/errors';
import { SECOND } from '../../protocol/limits';
import { count } from '../../protocol/text/text';
import { searchKey } from '../profile/connections';
import { search } from './find-address';
import { ready, tied } from './open-address';
import { openProven } from './prove-gateway';
import { nameOf, type Opened, type Route, unreachable } from './route';

/** Runs work within the route's deadline. If it fails, or the caller gives up, `over` is aborted. */
export async function withDeadline<T>(route: Route, work: (over: AbortSignal) => Promise<T>): Promise<T> {
  const over = new AbortController();
  let abort = () => {};
  const aborted = new Promise<never>((_, reject) => {
    abort = () => reject(cancelled());
  });
  if (route.signal?.aborted) throw cancelled();
  route.signal?.addEventListener('abort', abort);
  try {
    return await deadline(
      systemClock,
      route.timeoutMs,
      Promise.race([work(over.signal), aborted]),
      () =>
        new ClawdiaError(
          'TIMEOUT',
          `No answer from ${nameOf(route)} within ${count(route.timeoutMs / SECOND, 'second')}.`,
          'Check the address, the network and any firewall.',
        ),
    );
  } catch (error) {
    over.abort();
    throw unreachable(error, route);
  } finally {
    route.signal?.removeEventListener('abort', abort);
  }
}

/**
 * Opens a verified stream to the gateway, at whichever address it has, and passes it to `use`. The stream is
 * destroyed if `use` fails.
 */
export function withStream<T>(route: Route, use: (opened: Opened) => Promise<T>): Promise<T> {
  return withDeadline(route, (over) => open(route, over).then(use));
}

async function open(route: Route, over: AbortSignal): Promise<Opened> {
  const { connection, socketPath } = route;
  if (socketPath)
    return { url: connection.url, stream: await ready(tied(connect(socketPath), over), 'connect') };
  const key = searchKey(connection);
  return key ? search(route, key, over) : openProven(route, connection.url, over);
}
