import { join } from 'node:path';
import { app, dialog, type MessageBoxOptions, systemPreferences } from 'electron';
import type { Connection } from '../client/connections';
import type { Watch } from '../client/watch';
import { cancelled } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { label, shortId } from '../protocol/text';
import { replaceFile } from '../storage/files';
import type { Progress } from '../vault/owner/change';
import { newRecoveryKey, type RecoveryKey, recoveryFile } from '../vault/owner/recovery-key';
import { copyForAWhile } from './clipboard';
import type { MainWindow } from './window';

/** Reports a re-key that runs in this process as the gateway reports one of its own. */
export function progressOf(watch: Watch): Progress {
  return (done, total) => watch.events.emit({ event: 'vault.progress', payload: { done, total } });
}

/** What cannot be undone, each behind a native dialog that no page can draw or answer. */
export class Decisions {
  constructor(private readonly window: MainWindow) {}

  async revoke(watch: Watch, id: string): Promise<void> {
    const { deviceId, displayName, vault } = await watch.operator.call('devices.find', { id });
    const secrets = vault?.collections.length
      ? ' The vault gets a new key, and you are shown which secrets to change.'
      : '';
    await this.confirm(
      'Revoke',
      `Revoke ${label(displayName)} (${shortId(deviceId)})?`,
      `It is cut off at once, and its running work ends.${secrets}`,
    );
    await watch.operator.revoke(deviceId, progressOf(watch));
    watch.events.emit({ event: 'devices.changed' });
  }

  async revokeRecipient(watch: Watch, recipient: string): Promise<void> {
    const { recipients } = await watch.operator.call('vault.recipients', {});
    const name = label(recipients.find(({ pubkey }) => pubkey === recipient)?.displayName ?? recipient);
    await this.confirm(
      'Revoke',
      `Take the vault from ${name}?`,
      'The vault gets a new key, and you are shown which secrets to change.',
    );
    await (await watch.operator.vault()).revoke(recipient, undefined, progressOf(watch));
  }

  async rotateKey(watch: Watch): Promise<void> {
    await this.confirm(
      'Void all tokens',
      'Void every token?',
      'Every other machine and phone is cut off, and must be approved again.',
    );
    await watch.operator.call('gateway.rotateKey', {});
  }

  confirmLosingKeys(verb: 'Reset' | 'Forget', { name }: Connection): Promise<void> {
    const question = verb === 'Forget' ? `Forget ${name}?` : `Reset this machine’s identity on ${name}?`;
    return this.confirm(
      verb,
      question,
      'This machine’s keys for it are deleted. If it owns that vault, only the recovery key brings that back.',
    );
  }

  /** The recovery key is shown here and not in the window, which is given no private key. */
  async setUpVault(watch: Watch): Promise<void> {
    const vault = await watch.operator.vault();
    await vault.checkCanSetUp();
    const key = await newRecoveryKey();
    while (!(await this.haveSaved(key)));
    await vault.setUp(key);
  }

  async report(error: unknown): Promise<void> {
    const { code, message, hint } = ClawdiaError.from(error);
    if (code !== 'CANCELLED')
      await this.ask({
        type: 'error',
        message: label(message, 400),
        detail: label(hint ?? '', 400),
        buttons: ['OK'],
      });
  }

  private async haveSaved(key: RecoveryKey): Promise<boolean> {
    const choice = await this.ask({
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
        (await this.ask({
          type: 'info',
          message,
          detail: 'The clipboard is cleared in under a minute.',
          buttons: ['Back', 'I have saved it'],
          defaultId: 1,
        })) === 1
      );
    }
    const { filePath } = await dialog.showSaveDialog({
      title: 'Save the recovery key',
      defaultPath: join(app.getPath('home'), 'clawdia-recovery-key.txt'),
    });
    if (filePath) await replaceFile(filePath, recoveryFile(key));
    return Boolean(filePath);
  }

  private async confirm(verb: string, message: string, detail: string): Promise<void> {
    if (process.platform === 'darwin' && systemPreferences.canPromptTouchID()) {
      // macOS shows this after "Clawdia is trying to".
      return systemPreferences
        .promptTouchID(message.charAt(0).toLowerCase() + message.slice(1, -1))
        .catch(() => Promise.reject(cancelled()));
    }
    if ((await this.ask({ type: 'warning', message, detail, buttons: ['Cancel', verb], defaultId: 0 })) !== 1)
      throw cancelled();
  }

  /** The first button is the one that Escape chooses. */
  async ask(options: MessageBoxOptions): Promise<number> {
    const box = { title: 'Clawdia needs an answer', cancelId: 0, noLink: true, ...options };
    const { open } = this.window;
    return (await (open ? dialog.showMessageBox(open, box) : dialog.showMessageBox(box))).response;
  }
}
