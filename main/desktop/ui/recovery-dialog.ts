import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import type { GatewayWatch } from '../../client/control/gateway-watch';
import { cancelled } from '../../platform/clock';
import { ClawdiaError } from '../../protocol/errors';
import { storageFailure } from '../../protocol/storage-errors';
import { replaceFile } from '../../storage/files/files';
import { readText } from '../../storage/files/json-file';
import {
  newRecoveryKey,
  type RecoveryKey,
  readRecoveryKey,
  recoveryFile,
} from '../../vault/owner/recovery-key';
import { copyForAWhile } from './clipboard';
import type { Dialogs } from './dialogs';

/**
 * Recovery keys and backups. A key is shown and read in native dialogs, since the window is given no private
 * key.
 */
export class Recovery {
  constructor(private readonly dialogs: Dialogs) {}

  async setUpVault(watch: GatewayWatch): Promise<void> {
    const vault = await watch.operator.vault();
    await vault.checkCanSetUp();
    await vault.setUp(await this.savedKey());
  }

  async addKey(watch: GatewayWatch): Promise<void> {
    const key = await this.savedKey();
    await (await watch.operator.vault()).addRecovery(key);
  }

  /** Has a recovery key vouch for the vault, which a key made by an older release has not done. */
  async vouch(watch: GatewayWatch): Promise<void> {
    const path = await this.dialogs.chooseFile('Choose the file with the recovery key');
    await (await watch.operator.vault()).vouch(await readRecoveryKey(readText(path) ?? ''));
  }

  /** Asks where to save a backup, writes it there, and returns the path. */
  async backUp({ operator }: GatewayWatch): Promise<string> {
    if (operator.isRemote || !(await operator.call('gateway.status', {})).clawdia?.vaultSetUp)
      throw new ClawdiaError(
        'FORBIDDEN',
        'The app backs up only its own gateway’s vault.',
        'Run `clawdia backup` on the gateway’s machine.',
      );
    const path = await this.dialogs.chooseNewFile(
      'Save the backup',
      `clawdia-${new Date().toISOString().slice(0, 10)}.age`,
    );
    if (!path) throw cancelled();
    // The gateway never overwrites a file, but the user may have agreed to. In that case the backup is
    // written under a temporary name and renamed.
    const made = await operator.call('gateway.backup', {
      path: existsSync(path) ? `${path}.${randomUUID()}` : path,
    });
    await rename(made.path, path).catch((error) => Promise.reject(storageFailure(path, error)));
    return path;
  }

  private async savedKey(): Promise<RecoveryKey> {
    const key = await newRecoveryKey();
    while (!(await this.haveSaved(key)));
    return key;
  }

  private async haveSaved(key: RecoveryKey): Promise<boolean> {
    const choice = await this.dialogs.ask({
      type: 'info',
      message: 'Save your recovery key',
      detail: `${key.ageIdentity}\n\nIt is shown once. It opens every secret, and it is the only way back if this machine is lost. Keep it in a password manager or on paper.`,
      buttons: ['Cancel', 'Copy', 'Save to a file…'],
      defaultId: 2,
    });
    if (choice === 0) throw cancelled();
    if (choice === 1) {
      await copyForAWhile(key.ageIdentity);
      const message = 'Paste the key into your password manager now';
      return (
        (await this.dialogs.ask({
          type: 'info',
          message,
          detail: 'The clipboard is cleared in under a minute.',
          buttons: ['Back', 'I have saved it'],
          defaultId: 1,
        })) === 1
      );
    }
    const filePath = await this.dialogs.chooseNewFile('Save the recovery key', 'clawdia-recovery-key.txt');
    if (filePath) await replaceFile(filePath, recoveryFile(key));
    return Boolean(filePath);
  }
}
