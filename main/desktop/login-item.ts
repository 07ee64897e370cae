import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { app } from 'electron';
import { autostartEntry } from '../platform/service-units';
import { replaceFile } from '../storage/files';

function autostartPath(): string {
  return join(app.getPath('appData'), 'autostart', 'clawdia.desktop');
}

export function opensAtLogin(): boolean {
  return process.platform === 'darwin' ? app.getLoginItemSettings().openAtLogin : existsSync(autostartPath());
}

export async function setOpensAtLogin(openAtLogin: boolean, stateDir: string): Promise<void> {
  if (process.platform === 'darwin') return app.setLoginItemSettings({ openAtLogin });
  if (!openAtLogin) return rmSync(autostartPath(), { force: true });
  const program = [process.env.APPIMAGE ?? process.execPath, ...(app.isPackaged ? [] : [app.getAppPath()])];
  await replaceFile(
    autostartPath(),
    autostartEntry(['env', `CLAWDIA_STATE_DIR=${stateDir}`, ...program, '--hidden']),
  );
}
