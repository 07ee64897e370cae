import os from 'node:os';
import type { Profile } from '../client/profile/profile';
import { bundleTags } from '../fleet/bundles';
import { MINUTE } from '../protocol/limits';
import type { Preferences } from '../protocol/records/settings';
import { VERSION } from '../protocol/version';
import { freeDiskGb, freeMemoryMb, hasGpu, isAlwaysOn, ramTag, thisMachine } from './hardware';
import { installedHarnesses } from './harnesses';

/**
 * Reports what this machine can do, for heartbeats. The installed harnesses and the power settings take a
 * child process to find out, so they are cached for a minute.
 */
export class Capabilities {
  private gpu?: Promise<boolean>;
  private slow?: { at: number; path?: string; found: Promise<[string[], boolean]> };

  constructor(private readonly profile: Profile) {}

  async heartbeat(
    { allow, harnessSecrets, tags, alwaysOn, bundles }: Preferences,
    readable: { collection: string; name: string }[],
  ) {
    const { stateDir, env } = this.profile;
    this.gpu ??= hasGpu(thisMachine);
    if (!this.slow || performance.now() - this.slow.at > MINUTE || this.slow.path !== env.PATH) {
      this.slow = {
        at: performance.now(),
        path: env.PATH,
        found: Promise.all([installedHarnesses(stateDir, env), isAlwaysOn(thisMachine)]),
      };
    }
    const [installed, staysOn] = await this.slow.found;
    const capabilities = [
      ...installed.map((id) => `harness:${id}`),
      ramTag(),
      ...((await this.gpu) ? ['has-gpu'] : []),
      ...(alwaysOn === 'yes' || (alwaysOn === 'auto' && staysOn) ? ['always-on'] : []),
      ...bundleTags(readable, bundles),
      ...tags,
    ];
    return {
      capabilities: [...new Set(capabilities)],
      installedHarnesses: installed,
      allowedHarnesses: allow,
      harnessesWithSecrets: installed.filter(
        (id) => Object.hasOwn(harnessSecrets, id) && harnessSecrets[id]?.length,
      ),
      ramFreeMb: await freeMemoryMb(thisMachine),
      loadAvg: os.loadavg(),
      cpus: os.availableParallelism(),
      diskFreeGb: await freeDiskGb(os.homedir()),
      uptimeSec: Math.floor(os.uptime()),
      agentVersion: VERSION,
    };
  }
}
