// The gateways on this machine's own networks.

import { Alarm, type Cancel, sleep, systemClock } from '../../platform/clock';
import { watchAddresses } from '../../platform/network/addresses';
import type { Supervised, Supervisor } from '../../platform/network/supervisor';
import { discovers } from '../../platform/paths';
import { LIMITS, TIMES } from '../../protocol/limits';
import { nearbyName } from '../../protocol/pairing/gateway-addresses';
import { type Connection, keyOf, searchKey } from '../profile/connections';
import { ownStatus } from '../profile/own-gateway';
import type { Profile } from '../profile/profile';

export interface Nearby {
  name: string;
  url: string;
  /** This machine's name for the gateway, if it claims to be a known one. The claim is not verified. */
  knownAs?: string;
}

/**
 * Lists the gateways announced by mDNS, except this machine's own. Anybody can announce one, so only the
 * check words identify the right gateway.
 */
export async function nearbyGateways(profile: Profile): Promise<Nearby[]> {
  if (!discovers(profile.env)) return [];
  const found = new Map<string, Nearby>();
  const known = new Map(profile.connections.remotes().map((one) => [nearbyName(keyOf(one) ?? ''), one.name]));
  const stop = (await import('../../platform/network/discovery')).listen(
    ({ name, address, port }) => {
      const url = `https://${address}:${port}`;
      if (found.size < LIMITS.nearbyCandidates) found.set(url, { name, url, knownAs: known.get(name) });
    },
    { hosts: [] },
  );
  const [own] = await Promise.all([ownStatus(profile), sleep(systemClock, TIMES.nearby)]);
  stop();
  return [...found.values()]
    .filter(({ name }) => name !== own?.network.nearbyName)
    .sort((a, b) => `${a.name}${a.url}`.localeCompare(`${b.name}${b.url}`));
}

/**
 * Calls `onNews` when the gateway announces that it has started, woken or moved, and when this machine's own
 * addresses change. A socket to an address that has gone would otherwise look alive for two heartbeats.
 */
function watchForMoves(profile: Profile, key: string, onNews: () => void): Cancel {
  const alarm = new Alarm(systemClock, onNews);
  let stopListening: Cancel | undefined;
  let lastRun: string | undefined;
  let lastNewsAt = -Infinity;
  let stopped = false;
  const onChange = () => {
    alarm.within(performance.now() - lastNewsAt < TIMES.nearby ? TIMES.nearby : 0);
    lastNewsAt = performance.now();
  };
  const listenAfresh = async () => {
    const discovery = discovers(profile.env) && (await import('../../platform/network/discovery'));
    stopListening?.();
    if (!discovery || stopped) return;
    stopListening = discovery.listen(({ name, run }) => {
      if (name !== nearbyName(key) || run === lastRun) return;
      lastRun = run;
      onChange();
    });
  };
  void listenAfresh();
  const stopWatching = watchAddresses(() => {
    void listenAfresh();
    onChange();
  });
  return () => {
    stopped = true;
    alarm.stop();
    stopWatching();
    stopListening?.();
  };
}

/**
 * Nudges a supervisor to check its connection whenever `watchForMoves` has news, for as long as the
 * supervisor is running.
 */
export function followMoves<T extends Supervised>(
  profile: Profile,
  known: () => Connection,
  supervisor: Supervisor<T>,
): void {
  let stop: Cancel | undefined;
  supervisor.changed.on(({ state }) => {
    if (state === 'disconnected' || state === 'failed') {
      stop?.();
      stop = undefined;
    } else if (!stop) {
      const key = keyIfReadable(known);
      if (key) stop = watchForMoves(profile, key, () => void supervisor.nudge());
    }
  });
}

/** A damaged `connections.json` is ignored here, as the next attempt to connect reports it. */
function keyIfReadable(known: () => Connection): string | undefined {
  try {
    return searchKey(known());
  } catch {
    return undefined;
  }
}
