import { join } from 'node:path';
import { app, dialog, type MessageBoxOptions, type OpenDialogOptions, systemPreferences } from 'electron';
import { cancelled } from '../../platform/clock';
import { ClawdiaError } from '../../protocol/errors';
import { label } from '../../protocol/text/text';
import type { MainWindow } from './window';

/**
 * Native dialogs, which no page can draw or answer. Each has the window as its parent, because on macOS one
 * with no parent blocks this process, and so the gateway, until it is closed.
 */
export class Dialogs {
  constructor(private readonly window: MainWindow) {}

  /** Shows a message box, and resolves to the index of the chosen button. Escape chooses the first. */
  async ask(options: MessageBoxOptions): Promise<number> {
    const box = { title: 'Clawdia needs an answer', cancelId: 0, noLink: true, ...options };
    return (await dialog.showMessageBox(await this.window.onScreen(), box)).response;
  }

  async agrees(buttons: [no: string, yes: string], message: string, detail: string): Promise<boolean> {
    return (await this.ask({ type: 'warning', message, detail, buttons, defaultId: 0 })) === 1;
  }

  /** Throws `CANCELLED` unless the user confirms, with Touch ID where it is available. */
  async confirm(verb: string, message: string, detail: string): Promise<void> {
    if (process.platform === 'darwin' && systemPreferences.canPromptTouchID()) {
      // macOS shows this after "Clawdia is trying to".
      return systemPreferences
        .promptTouchID(message.charAt(0).toLowerCase() + message.slice(1, -1))
        .catch(() => Promise.reject(cancelled()));
    }
    if (!(await this.agrees(['Cancel', verb], message, detail))) throw cancelled();
  }

  async report(error: unknown): Promise<void> {
    const { code, message, hint } = ClawdiaError.from(error);
    if (code !== 'CANCELLED')
      await this.ask({
        type: 'error',
        message: label(message, 400),
        detail: label(hint, 400),
        buttons: ['OK'],
      });
  }

  /** Asks for a file. On Linux the app cannot make the picker show hidden files, so the title says how. */
  chooseFile(title: string): Promise<string> {
    const hint = process.platform === 'linux' ? ' (Ctrl+H shows hidden files)' : '';
    return this.choose({ title: title + hint, properties: ['openFile', 'showHiddenFiles'] });
  }

  chooseFolder(title: string): Promise<string> {
    return this.choose({ title, properties: ['openDirectory'] });
  }

  private async choose(options: OpenDialogOptions): Promise<string> {
    const [path] = (await dialog.showOpenDialog(await this.window.onScreen(), options)).filePaths;
    if (!path) throw cancelled();
    return path;
  }

  async chooseNewFile(title: string, name: string): Promise<string | undefined> {
    const { filePath } = await dialog.showSaveDialog(await this.window.onScreen(), {
      title,
      defaultPath: join(app.getPath('home'), name),
      properties: ['showOverwriteConfirmation'],
    });
    return filePath || undefined;
  }
}
