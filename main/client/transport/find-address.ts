import { type Cancel, systemClock } from '../../platform/clock';
import type { Sighting } from '../../platform/network/discovery';
import { discovers } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS, TIMES } from '../../protocol/limits';
import { hostAndPort } from '../../protocol/pairing/address';
import { nearbyName } from '../../protocol/pairing/gateway-addresses';
import { openProven } from './prove-gateway';
import { type Opened, type Route, unreachable } from './route';

/**
 * Finds a gateway by its key. The last address that worked gets a head start, then all the others race it,
 * and then the local network is asked. The first to prove the key wins, and the rest are sent nothing.
 */
export function search(route: Route, key: string, over: AbortSignal): Promise<Opened> {
  const { url: last, addresses = [], earlier = [] } = route.connection;
  const others = [...new Set([...addresses, ...earlier])].filter((url) => url !== last);
  // The system resolver can block for seconds on `.local` names, and often lacks mDNS, so this search
  // resolves them itself.
  const named = others.map(hostAndPort).filter(({ host }) => host.endsWith('.local'));
  const attempts = new Set<AbortController>();
  const sighted: { address: string; port: number }[] = [];
  const stops: Cancel[] = [];
  let stage: 'last' | 'others' | 'nearby' | 'waiting' | 'over' = 'last';
  let failure: unknown;

  return new Promise((resolve, reject) => {
    const finish = () => {
      stage = 'over';
      for (const stop of stops) stop();
      for (const attempt of attempts) attempt.abort();
    };
    over.addEventListener('abort', finish, { once: true });
    const after = (ms: number, action: () => void) => stops.push(systemClock.after(ms, action));

    const attempt = (url: string, through = route) => {
      const own = new AbortController();
      attempts.add(own);
      openProven(through, url, own.signal).then(
        (opened) => {
          if (stage === 'over') return;
          attempts.delete(own);
          over.addEventListener('abort', () => own.abort(), { once: true });
          finish();
          resolve(opened);
        },
        (error) => {
          attempts.delete(own);
          own.abort();
          if (url === last) failure ??= error;
          if (attempts.size === 0) moveOn();
        },
      );
    };

    const tryOthers = () => {
      if (stage !== 'last') return;
      stage = 'others';
      for (const url of others) if (!hostAndPort(url).host.endsWith('.local')) attempt(url);
      if (attempts.size === 0) moveOn();
    };

    const consider = ({ name, address, port = named.find(({ host }) => host === name)?.port }: Sighting) => {
      const wanted = name === nearbyName(key) || name.endsWith('.local');
      const there = sighted.filter((earlierOne) => earlierOne.address === address);
      if (!wanted || !port || stage === 'over' || there.some((seen) => seen.port === port)) return;
      if (there.length >= LIMITS.nearbyPorts || sighted.length >= LIMITS.nearbyCandidates) return;
      sighted.push({ address, port });
      // What answers by multicast is on this network, where no proxy is needed.
      attempt(`https://${address}:${port}`, { ...route, env: {} });
    };

    const lookNearby = async () => {
      if (stage !== 'others') return;
      stage = 'nearby';
      const discovery = discovers(route.env) ? await import('../../platform/network/discovery') : undefined;
      if (stage !== 'nearby') return;
      if (discovery) stops.push(discovery.listen(consider, { hosts: named.map(({ host }) => host) }));
      after(discovery ? TIMES.nearby : 0, () => {
        stage = 'waiting';
        if (attempts.size === 0) moveOn();
      });
    };

    const moveOn = () => {
      if (stage === 'last') tryOthers();
      else if (stage === 'others') lookNearby().catch(reject);
      else if (stage === 'waiting') {
        finish();
        const { code, message, hint, details } = unreachable(failure, route);
        // `searched` marks the error as worth retrying: whatever answers at the old address, the gateway may
        // still turn up elsewhere.
        reject(new ClawdiaError(code, message, hint, { ...details, searched: true }));
      }
    };

    attempt(last);
    after(TIMES.headStart, tryOthers);
    after(3 * TIMES.headStart, () => void lookNearby().catch(reject));
  });
}
