import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { forwarder } from '../support/gateway';
import { machine } from '../support/processes';

/** An empty vault and a Pi that has joined it, all by the CLI, with the Pi's traffic recorded. */
export async function household(options) {
  const [owner, pi] = [machine(options), machine(options)];
  const gateway = await owner.gateway();
  const { recoveryKey } = await owner.json('vault init');
  const path = await forwarder(gateway.url);
  await pi.join(path.url, owner, { as: '--name pi' });
  writeFileSync(join(owner.home, 'recovery-key.txt'), `${recoveryKey}\n`);
  return { owner, pi, gateway, recoveryKey, path };
}
