// The network operations behind an SSH proof: finding a listed host by its address, and running one command
// on it.

import { lookup } from 'node:dns/promises';
import { TIMES } from '../../protocol/limits';
import { deadline, systemClock } from '../clock';
import { readAddress } from '../network/addresses';
import { resolveSsh, sshError } from './config';
import type { SshOptions } from './session';

export interface SshProbe {
  /** The one of `hosts` that is at this address. It may be an alias, with its own user, port and key. */
  hostAt(hosts: string[], address: string): Promise<string | undefined>;
  run(target: string, command: string): Promise<{ code: number | null; stdout: string }>;
}

export function sshProbe(options: SshOptions): SshProbe {
  const search = async (hosts: string[], address: string) => {
    for (const target of hosts) {
      const { host } = await resolveSsh(target, options.env);
      const found = await lookup(host, { all: true }).catch(() => []);
      if (found.some((entry) => readAddress(entry.address) === address)) return target;
    }
    return undefined;
  };
  return {
    hostAt: (hosts, address) =>
      deadline(systemClock, TIMES.ssh, search(hosts, address), () =>
        sshError(
          'policy',
          'Looking up your listed hosts took too long.',
          'Compare the check words, and decide on the card.',
        ),
      ),
    run: async (target, command) => (await import('./session')).sshRun(target, command, options),
  };
}
