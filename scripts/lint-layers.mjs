// The part of `npm run lint` that holds every source file to the list of layers.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { faultsIn } from './layers.mjs';
import { root, say } from './setup.mjs';

const faults = ['main', 'renderer']
  .flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((name) => `${folder}/${name}`),
  )
  .filter((file) => /\.[cm]?[jt]sx?$/.test(file))
  .flatMap((file) => faultsIn(file, readFileSync(join(root, file), 'utf8')));
if (faults.length > 0) {
  say(`${faults.join('\n')}\nThe rules are in scripts/layers.mjs.`);
  process.exitCode = 1;
}
