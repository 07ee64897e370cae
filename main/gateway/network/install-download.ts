import type { Clock } from '../../platform/clock';
import { ownPackage } from '../../platform/device-package';
import { sha256Hex } from '../../platform/keys/signing';
import { LIMITS, TIMES } from '../../protocol/limits';

/**
 * The CLI packages that a new machine can download, by SHA-256: the gateway's own, and any an owner uploads.
 */
export class Packages {
  private readonly handed = new Map<string, { content: Buffer; forget(): void }>();

  constructor(private readonly clock: Clock) {}

  get(sha256: string): Buffer | undefined {
    const own = ownPackage();
    return own?.sha256 === sha256 ? own.content : this.handed.get(sha256)?.content;
  }

  /**
   * Keeps an uploaded package for the longest lifetime of an invite, evicting the oldest if there are too
   * many.
   */
  hold(content: Buffer): void {
    const sha256 = sha256Hex(content);
    if (sha256 === ownPackage()?.sha256) return;
    const [oldest = sha256] = this.handed.keys();
    const replaced = this.handed.has(sha256) || this.handed.size < LIMITS.packages ? sha256 : oldest;
    this.handed.get(replaced)?.forget();
    const cancel = this.clock.after(TIMES.pairingToken, () => this.handed.delete(sha256));
    const forget = () => {
      cancel();
      this.handed.delete(sha256);
    };
    this.handed.set(sha256, { content, forget });
  }

  close(): void {
    for (const { forget } of [...this.handed.values()]) forget();
  }
}
