// The `clawdia` command that runs on the app's own runtime.
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { app } from 'electron';
import type { Profile } from '../../client/profile/profile';
import { shippedFile } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { giveBackCommands, takeOverCommands, writeAppCommand } from '../../storage/files/app-command';

function shipped(): string {
  return join(process.resourcesPath, 'bin', 'clawdia');
}

/** True if the app ships the `clawdia` launcher script, which only an installed app does. */
export function hasLauncher(): boolean {
  return existsSync(shipped());
}

/**
 * The command line that starts this app. An AppImage is mounted at a new path each time, so the AppImage file
 * is named in place of the mounted binary.
 */
export function appWords(): [string, ...string[]] {
  return [process.env.APPIMAGE ?? process.execPath, ...(app.isPackaged ? [] : [app.getAppPath()])];
}

/**
 * Installs `~/.local/bin/clawdia` as a copy of the launcher with the app's path written in, not as a symlink.
 * Returns its path.
 */
export async function installCommand(): Promise<string> {
  const path = join(homedir(), '.local', 'bin', 'clawdia');
  const earlier = await readFile(path, 'utf8').catch(() => undefined);
  if (earlier !== undefined && !earlier.includes('CLAWDIA_LAUNCHER=')) {
    throw new ClawdiaError('CONFLICT', `${path} is another program.`, 'Remove it first, or keep using it.');
  }
  await writeAppCommand(path, await readFile(shipped(), 'utf8'), appWords());
  return path;
}

/**
 * On macOS, makes every `clawdia` command run through this app's binary while the keys are in the keychain.
 * storage/files/app-command.ts explains why.
 */
export async function shareKeychain({ stateDir, keystore }: Profile): Promise<void> {
  if (process.platform !== 'darwin') return;
  if (keystore.describe()?.kind !== 'keychain') return giveBackCommands(stateDir);
  await takeOverCommands(
    stateDir,
    await readFile(hasLauncher() ? shipped() : shippedFile('dist', 'app-command'), 'utf8'),
    appWords(),
  );
}

/** The command for a second copy of this app. Root gets `--no-sandbox`, as Chromium's sandbox refuses root. */
export function secondCopy(...flags: string[]): [program: string, args: string[]] {
  const [program, ...args] = appWords();
  return [program, [...args, ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []), ...flags]];
}
