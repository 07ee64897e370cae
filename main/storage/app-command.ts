// On macOS a keychain entry trusts only the program that made it. Where that is the app, Node would raise a password
// prompt, and "Always Allow" would then trust every Node script. So the app leaves its own command in the state
// directory, and the npm package's launcher hands every command to that.
import { existsSync } from 'node:fs';
import { chmod, rm, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { ClawdiaError } from '../protocol/errors';
import { shellWord } from '../protocol/text';
import { replaceFile } from './files';

/** The launcher in scripts/build.mjs has these paths too. `binary` dangles once the app has been removed. */
function pathsIn(stateDir: string) {
  return { command: join(stateDir, 'app', 'command'), binary: join(stateDir, 'app', 'binary') };
}

/** `template` is packaging/clawdia as it is built. `app` is the binary and, for a checkout, its folder. */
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

/** For Node that was started without the launcher. */
export function checkMayAskKeychain(stateDir: string): void {
  const { command, binary } = pathsIn(stateDir);
  if (process.versions.electron || !existsSync(binary)) return;
  throw new ClawdiaError(
    'KEYCHAIN_UNAVAILABLE',
    'These keys are the app’s, and macOS would ask you to trust every Node script with them.',
    `Run \`clawdia\` itself, or ${shellWord(command)}, and not \`node clawdia.mjs\`.`,
  );
}
