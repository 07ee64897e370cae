// On macOS a keychain entry trusts only the program that created it. If that is the app, access from Node
// raises a password prompt, and "Always Allow" would trust every Node script. So the app writes its own
// launcher to the state directory, and the npm package's launcher delegates every command to that.
import { existsSync } from 'node:fs';
import { chmod, rm, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { ClawdiaError } from '../../protocol/errors';
import { shellWord } from '../../protocol/text/text';
import { replaceFile } from './files';

/**
 * The launcher in scripts/build.mjs repeats these paths. `binary` is a symlink to the app, so it dangles once
 * the app is removed.
 */
function pathsIn(stateDir: string) {
  return { command: join(stateDir, 'app', 'command'), binary: join(stateDir, 'app', 'binary') };
}

/**
 * Writes a launcher script for the app. `template` is the built packaging/clawdia, and the last argument is
 * the app's binary and, for a source checkout, its folder.
 */
export async function writeAppCommand(
  path: string,
  template: string,
  [binary = '', checkout = '']: string[],
): Promise<void> {
  const script = template
    .replace(/^app=.*$/m, () => `app=${shellWord(binary)}`)
    .replace(/^checkout=.*$/m, () => `checkout=${shellWord(checkout)}`);
  await replaceFile(path, script);
  await chmod(path, 0o755);
}

export async function takeOverCommands(stateDir: string, template: string, app: string[]): Promise<void> {
  const { command, binary } = pathsIn(stateDir);
  await writeAppCommand(command, template, app);
  await rm(binary, { force: true });
  await symlink(app[0] ?? '', binary);
}

export function giveBackCommands(stateDir: string): Promise<void> {
  return rm(pathsIn(stateDir).binary, { force: true });
}

/** Throws if the app owns the keychain entries and this is plain Node, started without the launcher. */
export function checkMayAskKeychain(stateDir: string): void {
  const { command, binary } = pathsIn(stateDir);
  if (process.versions.electron || !existsSync(binary)) return;
  throw new ClawdiaError(
    'KEYCHAIN_UNAVAILABLE',
    'These keys are the app’s, and macOS would ask you to trust every Node script with them.',
    `Run \`clawdia\` itself, or ${shellWord(command)}, and not \`node clawdia.mjs\`.`,
  );
}
