import { accessSync, constants, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Environment, shippedFile } from '../platform/paths';
import { inheritable } from '../platform/process/private-variables';
import { runProgram } from '../platform/process/programs';
import { slugField } from '../protocol/fields';

/**
 * Each harness's folder, by id. A harness in the state directory overrides a bundled one with the same id.
 */
export function harnessFolders(stateDir: string): Map<string, string> {
  const shipped = shippedFile('assets', 'harnesses').replace('/app.asar/', '/app.asar.unpacked/');
  const roots = [shipped, join(stateDir, 'harnesses')].filter((root) => existsSync(root));
  const folders = roots.flatMap((root) =>
    readdirSync(root).map((id): [string, string] => [id, join(root, id)]),
  );
  return new Map(
    folders.filter(([id, folder]) => slugField.safeParse(id).success && existsSync(join(folder, 'run.sh'))),
  );
}

/** A script runs by its own `#!` line if it can, and under `sh` if it has none or is not executable. */
export function scriptCommand(path: string): [string, ...string[]] {
  try {
    accessSync(path, constants.X_OK);
    if (readFileSync(path, 'latin1').startsWith('#!')) return [path];
  } catch {}
  return ['/bin/sh', path];
}

export async function installedHarnesses(stateDir: string, env: Environment): Promise<string[]> {
  const detected = [...harnessFolders(stateDir)].map(async ([id, folder]) => {
    const [program, ...args] = scriptCommand(join(folder, 'detect.sh'));
    return (await runProgram(program, args, inheritable(env))).code === 0 ? [id] : [];
  });
  return (await Promise.all(detected)).flat().sort();
}
