import { Signal } from '../platform/emitter';
import { LIMITS } from '../protocol/limits';
import type { Heartbeat } from '../protocol/records/sessions';
import type { Vitals } from '../protocol/records/views';

/** The sending side of a device link (the socket to a device's agent), without its transport details. */
export interface Link {
  send(corrId: string, type: string, payload: unknown): void;
}

interface Report {
  link: Link;
  heartbeat: Heartbeat;
  /**
   * Alternating values of free memory and load, oldest first. A flat array of numbers saves memory, as there
   * may be ten thousand reports.
   */
  samples: number[];
}

/**
 * Tracks which devices are connected and their last heartbeats. It is held only in memory, so a heartbeat
 * costs no disk write.
 */
export class Presence {
  readonly changed = new Signal<string>();
  readonly beat = new Signal<string>();
  private readonly online = new Set<string>();
  private readonly reports = new Map<string, Report>();

  /** The gateway calls this when a device's first socket opens, and when its last one closes. */
  setConnected(deviceId: string, isConnected: boolean): void {
    if (isConnected) this.online.add(deviceId);
    else this.online.delete(deviceId);
    this.changed.emit(deviceId);
  }

  isConnected(deviceId: string): boolean {
    return this.online.has(deviceId);
  }

  get connected(): number {
    return this.online.size;
  }

  report(deviceId: string, link: Link, heartbeat: Heartbeat): void {
    const earlier = this.reports.get(deviceId);
    const samples = [
      ...(earlier?.samples.slice(2 - 2 * LIMITS.heartbeatSamples) ?? []),
      heartbeat.ramFreeMb,
      heartbeat.loadAvg[0],
    ];
    this.reports.set(deviceId, { link, heartbeat, samples });
    (earlier ? this.beat : this.changed).emit(deviceId);
  }

  unlink(deviceId: string, link: Link): void {
    if (this.reports.get(deviceId)?.link !== link) return;
    this.reports.delete(deviceId);
    this.changed.emit(deviceId);
  }

  latest(deviceId: string): { link: Link; heartbeat: Heartbeat } | undefined {
    return this.reports.get(deviceId);
  }

  vitals(deviceId: string): Vitals | undefined {
    const report = this.reports.get(deviceId);
    if (!report) return undefined;
    const { heartbeat, samples } = report;
    const { capabilities, ramFreeMb, loadAvg, diskFreeGb, uptimeSec, installedHarnesses, allowedHarnesses } =
      heartbeat;
    const harnesses = installedHarnesses.map((id) => ({
      id,
      allowed: allowedHarnesses?.includes(id) ?? true,
      getsSecrets: heartbeat.harnessesWithSecrets?.includes(id),
    }));
    const history = Array.from({ length: samples.length / 2 }, (_, at) => ({
      ramFreeMb: samples[2 * at] ?? 0,
      load: samples[2 * at + 1] ?? 0,
    }));
    return { capabilities, ramFreeMb, load: loadAvg[0], diskFreeGb, uptimeSec, harnesses, history };
  }
}
