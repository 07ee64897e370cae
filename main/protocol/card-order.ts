import type { Card } from './views';

/** Oldest first, so that a newcomer never moves a card. A machine's surface waits behind its admission. */
export function onePerMachine(devices: Card[], nodes: Card[]): Card[] {
  const asking = new Set(devices.map(({ deviceId }) => deviceId));
  return [...devices, ...nodes.filter(({ deviceId }) => !asking.has(deviceId))].sort(
    (a, b) => a.createdAtMs - b.createdAtMs,
  );
}
