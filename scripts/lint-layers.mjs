// The part of `npm run lint` that holds every source file to the list of layers.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { faultsIn } from './layers.mjs';
import { root, say } from './setup.mjs';

/** A method that wrote for itself could make a change without its audit line, or the line without the change. */
function writesIn(file, source) {
  if (!file.startsWith('main/gateway/methods/')) return [];
  return [...source.matchAll(/\b(audit\s*\.record|database\s*\.write)\b/g)].map(
    ([call]) => `${file} calls ${call}. A change and its audit line belong with the rule, not in a method.`,
  );
}

const faults = ['main', 'renderer']
  .flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((name) => `${folder}/${name}`),
  )
  .filter((file) => /\.[cm]?[jt]sx?$/.test(file))
  .flatMap((file) => {
    const source = readFileSync(join(root, file), 'utf8');
    return [...faultsIn(file, source), ...writesIn(file, source)];
  });
if (faults.length > 0) {
  say(`${faults.join('\n')}\nThe rules are in scripts/layers.mjs and scripts/lint-layers.mjs.`);
  process.exitCode = 1;
}
