import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesIn, scratch, until } from './basics';
import { Running } from './processes';

/** A software TPM. Started again on the same `folder`, it is the same chip after a reboot. */
export async function softwareTpm(folder = scratch()) {
  const socket = join(folder, 'tpm.sock');
  const daemon = new Running([
    ...'swtpm socket --tpm2 --flags not-need-init,startup-clear'.split(' '),
    ...['--tpmstate', `dir=${folder}`, '--server', `type=unixio,path=${socket}`],
  ]);
  await until(
    () => existsSync(socket),
    () => `swtpm: ${daemon.stderr}`,
  );
  return { folder, socket, daemon, place: `swtpm:path=${socket}` };
}

export function plainKeyFiles({ stateDir }) {
  return filesIn(stateDir).filter((path) =>
    /AGE-SECRET-KEY-1[A-Z0-9]{58}/.test(readFileSync(path, 'latin1')),
  );
}
