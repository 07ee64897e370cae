import { addTo } from '../protocol/groups';
import { DEFAULT_COLLECTION } from '../protocol/vault';
import { type EnvFile, secretsOf } from '../vault/owner/env-file';
import { doubtsAbout } from '../vault/owner/review';
import { isLive } from '../vault/state';
import type { Secret, VaultClient } from './vault';

/**
 * Stores a file's values, all or none, and reports which were new, changed or the same. A dry run only
 * reports. With no `collection`, `VaultClient.usualHomes` chooses one for each secret.
 */
export async function importEnvFile(
  vault: VaultClient,
  collection: string | undefined,
  file: EnvFile,
  dryRun = false,
) {
  const secrets = secretsOf(file);
  const homeOf = collection ? () => collection : await vault.usualHomes();
  const groups = new Map<string, Secret[]>([[collection ?? DEFAULT_COLLECTION, []]]);
  for (const secret of secrets) addTo(groups, homeOf(secret.name), secret);
  const before = await vault.reader.sync();
  const differing = new Set(await (dryRun ? vault.differing(groups) : vault.setEach(groups)));
  const altered = secrets.filter(({ name }) => differing.has(name));
  const doubts = altered.flatMap((secret) => {
    const home = homeOf(secret.name);
    const moved = !collection && home !== DEFAULT_COLLECTION ? [wentToBound(secret.name, home)] : [];
    const line = file.lines.get(secret.name) ?? 0;
    return [...moved, ...doubtsAbout(before, home, secret)].map((message) => ({ line, message }));
  });
  const names = altered.map(({ name }) => name);
  return {
    new: names.filter((name) => !isLive(before, homeOf(name), name)),
    changed: names.filter((name) => isLive(before, homeOf(name), name)),
    same: [...file.values.keys()].filter((name) => !differing.has(name)),
    warnings: [...file.warnings, ...doubts].sort((a, b) => a.line - b.line),
  };
}

export function wentToBound(name: string, collection: string): string {
  return `${name} is a bound key, so its new value goes to "${collection}", where it is.`;
}
