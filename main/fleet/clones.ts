import type { Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import { TIMES } from '../protocol/limits';

/** Tracks devices whose keys are in use on two machines, as after a disk has been cloned. */
export class Clones {
  readonly found = new Signal<string>();
  private readonly boots = new Map<string, { now: string; before?: string }>();
  private readonly lastSigns = new Map<string, number>();

  constructor(private readonly clock: Clock) {}

  /**
   * Records the boot id that a device reports. One machine never returns to an earlier boot, so a device that
   * reports its previous boot id again is flagged as cloned.
   */
  booted(deviceId: string, boot: string): void {
    const known = this.boots.get(deviceId);
    if (known?.now === boot) return;
    this.boots.set(deviceId, { now: boot, before: known?.now });
    if (known?.before === boot) this.note(deviceId);
  }

  note(deviceId: string): void {
    const isNew = !this.has(deviceId);
    this.lastSigns.set(deviceId, this.clock.now());
    if (isNew) this.found.emit(deviceId);
  }

  has(deviceId: string): boolean {
    return this.clock.now() - (this.lastSigns.get(deviceId) ?? -Infinity) < TIMES.cloneWarning;
  }

  all(): string[] {
    return [...this.lastSigns.keys()].filter((deviceId) => this.has(deviceId));
  }

  /** Clears the warning when one of the clones is about to take new keys. Any others are detected again. */
  parted(deviceId: string): void {
    this.lastSigns.delete(deviceId);
    this.boots.delete(deviceId);
  }
}
