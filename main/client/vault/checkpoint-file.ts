import { readFileSync } from 'node:fs';
import { sha256Hex } from '../../platform/keys/signing';
import { replaceFile } from '../../storage/files/files';
import { packState, unpackState } from '../../vault/reader/checkpoint';
import type { Checkpoints } from '../../vault/reader/reader';
import type { VaultState } from '../../vault/state';

const FORMAT = 'clawdia/vault-checkpoint/v1';

/**
 * Caches the vault state that this machine last verified, in its state directory, with the owner key that it
 * was verified against. The state can be rebuilt from the log, so a file that is damaged, in another format
 * or for another owner is ignored.
 */
export class CheckpointFile implements Checkpoints {
  constructor(
    private readonly path: string,
    private readonly ownerKey: string | undefined,
  ) {}

  load(): VaultState | undefined {
    try {
      const file = readFileSync(this.path);
      const body = file.subarray(file.indexOf('\n') + 1);
      const heading = file.toString('utf8', 0, file.length - body.length);
      return heading === this.headingOf(body) ? unpackState(body.toString()) : undefined;
    } catch {
      return undefined;
    }
  }

  async save(state: VaultState): Promise<void> {
    const body = packState(state);
    await replaceFile(this.path, this.headingOf(body) + body).catch(() => {});
  }

  private headingOf(body: string | Uint8Array): string {
    return `${FORMAT} ${this.ownerKey} ${sha256Hex(body)}\n`;
  }
}
