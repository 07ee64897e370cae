import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { app } from 'electron';
import { stateDirectory } from '../../platform/paths';
import { autostartEntry, launchdLoginJob } from '../../platform/process/service-units';
import { replaceFile } from '../../storage/files/files';
import { appWords } from './install-command';

/**
 * Returns the autostart file to write, or undefined if a macOS login item is enough. A login item starts the
 * bundle with no arguments, which for a source checkout would be bare Electron.
 */
function entryFor(stateDir: string): { path: string; content: string } | undefined {
  const command = [...appWords(), '--hidden'];
  if (process.platform === 'darwin')
    return app.isPackaged && stateDir === stateDirectory({})
      ? undefined
      : launchdLoginJob(command, stateDir, app.getPath('home'));
  return {
    path: join(app.getPath('appData'), 'autostart', 'clawdia.desktop'),
    content: autostartEntry(['env', `CLAWDIA_STATE_DIR=${stateDir}`, ...command]),
  };
}

export function opensAtLogin(stateDir: string): boolean {
  const entry = entryFor(stateDir);
  return entry ? existsSync(entry.path) : app.getLoginItemSettings().openAtLogin;
}

export async function setOpensAtLogin(openAtLogin: boolean, stateDir: string): Promise<void> {
  const entry = entryFor(stateDir);
  if (!entry) app.setLoginItemSettings({ openAtLogin });
  else if (openAtLogin) await replaceFile(entry.path, entry.content);
  else rmSync(entry.path, { force: true });
}
