import { existsSync } from 'node:fs';
import { chmod, readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { ClawdiaError } from '../protocol/errors';
import { shellWord } from '../protocol/text';
import { replaceFile } from '../storage/files';

function shipped(): string {
  return join(process.resourcesPath, 'bin', 'clawdia');
}

/** Only an installed app has one. */
export function hasLauncher(): boolean {
  return existsSync(shipped());
}

/** A copy that names the app outright, and not a link: an AppImage is mounted somewhere new each time. */
export async function installCommand(): Promise<string> {
  const path = join(homedir(), '.local', 'bin', 'clawdia');
  const earlier = await readFile(path, 'utf8').catch(() => undefined);
  if (earlier !== undefined && !earlier.includes('CLAWDIA_LAUNCHER=')) {
    throw new ClawdiaError('CONFLICT', `${path} is another program.`, 'Remove it first, or keep using it.');
  }
  const script = (await readFile(shipped(), 'utf8')).replace(
    /^app=.*$/m,
    () => `app=${shellWord(process.env.APPIMAGE ?? process.execPath)}`,
  );
  await replaceFile(path, script);
  await chmod(path, 0o755);
  return path;
}
