import { useCallback, useEffect, useRef, useState, useSyncExternalStore } from 'react';
import { ClawdiaError } from '../main/protocol/errors';
import type { MethodName, ParamsOf } from '../main/protocol/methods/table';
import type { Inbox } from '../main/protocol/views';
import { type Listener, useHost } from './host/host';

export interface Loaded<T> {
  data?: T;
  error?: ClawdiaError;
  reload(): void;
}

/** Loads something, and again when `key` changes or a matching event says so. The last answer stays meanwhile. */
export function useLoaded<T>(
  load: () => Promise<T>,
  key: string,
  listen: (listener: Listener) => () => void,
  events: RegExp,
): Loaded<T> {
  const [state, setState] = useState<{ data?: T; error?: ClawdiaError }>({});
  const latest = useRef({ load, events, reload() {} });
  Object.assign(latest.current, { load, events });

  // biome-ignore lint/correctness/useExhaustiveDependencies: `key` stands for whatever `load` reads.
  useEffect(() => {
    const flight = { wanted: true, running: false, again: false };
    const run = async () => {
      flight.again = true;
      if (flight.running) return;
      flight.running = true;
      while (flight.again && flight.wanted) {
        flight.again = false;
        const next = await latest.current.load().then(
          (data) => () => ({ data }),
          (error) => (before: { data?: T }) => ({ data: before.data, error: ClawdiaError.from(error) }),
        );
        if (flight.wanted) setState(next);
      }
      flight.running = false;
    };
    latest.current.reload = run;
    void run();
    const stop = listen((event) => latest.current.events.test(event) && run());
    return () => {
      flight.wanted = false;
      stop();
    };
  }, [key, listen]);

  return { ...state, reload: useCallback(() => latest.current.reload(), []) };
}

export function useMethod<Name extends MethodName>(name: Name, params: ParamsOf<Name>, events: RegExp) {
  const host = useHost();
  return useLoaded(() => host.call(name, params), name + JSON.stringify(params), host.listen, events);
}

/** Something that a click starts: whether it is under way, and why it failed. Cancelling is no failure. */
export function useAction() {
  const [state, setState] = useState<{ busy: boolean; error?: ClawdiaError }>({ busy: false });
  const run = useCallback(async (work: () => Promise<unknown> | undefined): Promise<void> => {
    setState({ busy: true });
    try {
      await work();
      setState({ busy: false });
    } catch (thrown) {
      const error = ClawdiaError.from(thrown);
      setState({ busy: false, error: error.code === 'CANCELLED' ? undefined : error });
    }
  }, []);
  return { ...state, run };
}

export function useNow(everyMs: number): number {
  const [, setTicks] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTicks((ticks) => ticks + 1), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
  return Date.now();
}

function onHashChange(listener: () => void): () => void {
  window.addEventListener('hashchange', listener);
  return () => window.removeEventListener('hashchange', listener);
}

/** The screen and its detail, as in `#add/phone`. */
export function usePlace(): [screen: string, detail: string | undefined] {
  const [screen = '', detail] = useSyncExternalStore(onHashChange, () => location.hash)
    .slice(1)
    .split('/');
  return [screen, detail];
}

export function goTo(place: string): void {
  location.hash = place;
}

/** With how far the gateway's clock is ahead of this one. */
export type ShownInbox = Inbox & { skew: number };

/** The app sends `relist` on a timer, for a gateway that lets a request lapse without a word. */
export function useInbox(): Loaded<ShownInbox> {
  const host = useHost();
  const load = async () => {
    const inbox = await host.call('requests.list', {});
    return { ...inbox, skew: inbox.now - Date.now() };
  };
  return useLoaded(load, '', host.listen, /^(device|node)\.pair\.|^vault\.changed$|^relist$/);
}
