import type { Clock } from '../platform/clock';
import { Signal } from '../platform/signal';
import { TIMES } from '../protocol/limits';

/** Devices whose keys are in use on two machines, as after a disk has been cloned. */
export class Clones {
  readonly found = new Signal<string>();
  private readonly boots = new Map<string, { now: string; before?: string }>();
  private readonly lastSigns = new Map<string, number>();

  constructor(private readonly clock: Clock) {}

  /** A machine never returns to an earlier boot, so a device that does is two machines. */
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

  /** One of the two has gone its own way. If there are more, they show again. */
  parted(deviceId: string): void {
    this.lastSigns.delete(deviceId);
    this.boots.delete(deviceId);
  }
}
