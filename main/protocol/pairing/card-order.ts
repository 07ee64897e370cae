import type { Card } from '../records/views';

/**
 * Merges pairing cards, oldest first, so that a new request never moves an existing card. A machine's node
 * card is hidden while its request for admission is waiting.
 */
export function onePerMachine(devices: Card[], nodes: Card[]): Card[] {
  const asking = new Set(devices.map(({ deviceId }) => deviceId));
  return [...devices, ...nodes.filter(({ deviceId }) => !asking.has(deviceId))].sort(
    (a, b) => a.createdAtMs - b.createdAtMs,
  );
}
