import { LIMITS } from '../protocol/limits';
import type { Heartbeat, Needs } from '../protocol/records/sessions';

export interface Candidate {
  deviceId: string;
  displayName: string;
  /** Absent while its agent is not connected. */
  heartbeat?: Heartbeat;
  running: number;
}

export interface Schedule {
  /** The best first. */
  eligible: { deviceId: string; displayName: string; score: number }[];
  unfit: { deviceId: string; displayName: string; reason: string }[];
}

/** Ranks the devices that can run a piece of work, and gives the reason why each of the others cannot. */
export function schedule(candidates: Candidate[], needs: Needs): Schedule {
  const ranked = [];
  const unfit = [];
  for (const { deviceId, displayName, heartbeat, running } of candidates) {
    const reason = heartbeat ? obstacle(heartbeat, running, needs) : 'its agent is not connected';
    if (reason) unfit.push({ deviceId, displayName, reason });
    else if (heartbeat)
      ranked.push({
        deviceId,
        displayName,
        score: score(heartbeat),
        alwaysOn: heartbeat.capabilities.includes('always-on'),
      });
  }
  ranked.sort(
    (a, b) =>
      b.score - a.score || Number(b.alwaysOn) - Number(a.alwaysOn) || (a.deviceId < b.deviceId ? -1 : 1),
  );
  return { eligible: ranked.map(({ alwaysOn: _alwaysOn, ...device }) => device), unfit };
}

function obstacle(
  heartbeat: Heartbeat,
  running: number,
  { harness, requires, keepRunning }: Needs,
): string | undefined {
  const { installedHarnesses, allowedHarnesses = installedHarnesses, capabilities } = heartbeat;
  if (!installedHarnesses.includes(harness)) return `${harness} is not installed there`;
  if (!allowedHarnesses.includes(harness))
    return `its user has not allowed ${harness} (clawdia agent --allow ${harness})`;
  const lacking = requires.filter((tag) => !capabilities.includes(tag));
  if (lacking.length > 0) return `it lacks ${lacking.join(', ')}`;
  if (keepRunning && !heartbeat.kept)
    return 'its Clawdia is too old to keep work running without the gateway';
  return running >= LIMITS.sessionsPerDevice ? `it is running ${running} sessions already` : undefined;
}

/** Scores a device as its free memory in MiB, divided by (1 + load average per core). */
function score({ ramFreeMb, loadAvg, cpus = 1 }: Heartbeat): number {
  return Math.round(ramFreeMb / (1 + loadAvg[0] / cpus));
}
