import { join } from 'node:path';
import { app, dialog, type MessageBoxOptions, systemPreferences } from 'electron';
import { describeAddition } from '../client/additions';
import type { Connection } from '../client/connections';
import { additionsOf, revokeAdditions } from '../client/revoking';
import type { Watch } from '../client/watch';
import { cancelled } from '../platform/clock';
import { ClawdiaError } from '../protocol/errors';
import { label, shortId } from '../protocol/text';
import { replaceFile } from '../storage/files';
import { readText } from '../storage/json-file';
import type { Progress } from '../vault/owner/change';
import { newRecoveryKey, type RecoveryKey, readRecoveryKey, recoveryFile } from '../vault/owner/recovery-key';
import { copyForAWhile } from './clipboard';
import type { MainWindow } from './window';

const LISTED = 12;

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
      : vault?.use
        ? ' It can use your keys no more.'
        : '';
    await this.confirm(
      'Revoke',
      `Revoke ${label(displayName)} (${shortId(deviceId)})?`,
      `It is cut off at once, and its running work ends.${secrets}`,
    );
    const { operator } = watch;
    await operator.revoke(deviceId, progressOf(watch));
    watch.events.emit({ event: 'devices.changed' });
    if (operator.connection.product === 'clawdia' && operator.dialled.identity?.deviceId !== deviceId)
      await this.offerAdditions(watch, deviceId);
  }

  /** Lists what a revoked device or recovery key let in, with one button that revokes those too. */
  async offerAdditions(watch: Watch, id: string): Promise<void> {
    const additions = await additionsOf(watch.operator, id);
    const revocable = additions.added.filter(({ kept }) => !kept);
    if (revocable.length === 0) return;
    const lines = additions.added
      .slice(0, LISTED)
      .map((one) => `• ${label(describeAddition(one), 100)}${one.kept ? ` (it stays: ${one.kept})` : ''}`);
    const more = additions.added.length - lines.length;
    const choice = await this.ask({
      type: 'warning',
      message: `${label(additions.displayName)} added these, and they still have access`,
      detail: [...lines, ...(more > 0 ? [`and ${more} more`] : [])].join('\n'),
      buttons: ['Keep them', 'Revoke these too'],
      defaultId: 0,
    });
    if (choice !== 1) return;
    await revokeAdditions(watch.operator, additions, progressOf(watch));
    watch.events.emit({ event: 'devices.changed' });
  }

  /** A remote gateway's word is not enough to remove an owner or a recovery key, so the person is asked. */
  async rekey(watch: Watch): Promise<void> {
    const { operator } = watch;
    const { recipients } = await operator.call('vault.recipients', {});
    await (await operator.vault()).rekey([], progressOf(watch), (signers) => {
      const names = signers.map(({ recipient }) =>
        label(recipients.find(({ pubkey }) => pubkey === recipient)?.displayName ?? recipient),
      );
      return this.confirm(
        'Re-key',
        `Take the vault from ${names.join(' and ')}?`,
        'The gateway says that this was revoked. It can no longer read or change the vault afterwards.',
      );
    });
  }

  /** Adds the proof that a vault from an older release lacks. The key is read here, and never reaches the window. */
  async vouch(watch: Watch): Promise<void> {
    const { filePaths } = await dialog.showOpenDialog({
      title: 'Choose the file with the recovery key',
      properties: ['openFile'],
    });
    if (!filePaths[0]) throw cancelled();
    await (await watch.operator.vault()).vouch(await readRecoveryKey(readText(filePaths[0]) ?? ''));
  }

  async revokeRecipient(watch: Watch, recipient: string): Promise<void> {
    const { recipients } = await watch.operator.call('vault.recipients', {});
    const row = recipients.find(({ pubkey }) => pubkey === recipient);
    const name = label(row?.displayName ?? recipient);
    await this.confirm(
      'Revoke',
      `Take the vault from ${name}?`,
      'The vault gets a new key, and you are shown which secrets to change.',
    );
    await (await watch.operator.vault()).revoke(recipient, undefined, progressOf(watch));
    if (row?.owner || row?.kind === 'recovery') await this.offerAdditions(watch, row.device_id ?? recipient);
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
