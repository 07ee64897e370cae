import { type EnvFile, secretsOf } from '../vault/owner/env-file';
import { doubtsAbout, isLive } from '../vault/owner/review';
import type { VaultClient } from './vault';

/** Stores a file's values, all or none, and says what became of each. A dry run only says what would. */
export async function importEnvFile(vault: VaultClient, collection: string, file: EnvFile, dryRun = false) {
  const secrets = secretsOf(file);
  const before = await vault.reader.sync();
  const differing = new Set(
    await (dryRun ? vault.differing(collection, secrets) : vault.set(collection, secrets)),
  );
  const altered = secrets.filter(({ name }) => differing.has(name));
  const doubts = altered.flatMap((secret) =>
    doubtsAbout(before, collection, secret).map((message) => ({
      line: file.lines.get(secret.name) ?? 0,
      message,
    })),
  );
  const names = altered.map(({ name }) => name);
  return {
    new: names.filter((name) => !isLive(before, collection, name)),
    changed: names.filter((name) => isLive(before, collection, name)),
    same: [...file.values.keys()].filter((name) => !differing.has(name)),
    warnings: [...file.warnings, ...doubts].sort((a, b) => a.line - b.line),
  };
}
