import { setTimeout as sleep } from 'node:timers/promises';
import { copyNotice, orFromCopy } from '../client/copy/fallback';
import { readCopy } from '../client/copy/read';
import { Operator } from '../client/operator';
import { VaultReading, vaultIdentity } from '../client/vault-reading';
import { ClawdiaError, hasCode } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import type { Readable } from '../vault/reader/reader';
import type { Cli } from './command';

/**
 * Adds a hint to a "not found" or "no access" error, since the secret may be in a collection that this
 * machine may use but not read.
 */
function withUseNoted(error: unknown, use: string[]): unknown {
  if (
    use.length === 0 ||
    !hasCode(error, 'VAULT_NO_ACCESS', 'NOT_FOUND') ||
    error.message.includes('may use')
  )
    return error;
  const note = `This machine may use ${use.join(', ')} and not read there: \`clawdia run\` gives a placeholder in place of each key.`;
  return new ClawdiaError(error.code, error.message, `${note}\n${error.hint}`, error.details);
}

/**
 * Runs `work` on the vault. It reads from the gateway, which also refreshes the offline copy, or from that
 * copy if the gateway is unreachable or `offline` is set.
 */
export async function readVault<T>(
  cli: Cli,
  work: (vault: Readable) => Promise<T>,
  offline = false,
): Promise<T> {
  const { profile } = cli;
  const connection = await cli.connection();
  if (offline) {
    const { result, ageMs } = await readCopy(profile, connection, work);
    profile.warn(copyNotice(ageMs));
    return result;
  }
  const attempt = (now: typeof connection, knock: boolean) => {
    const giveUp = new AbortController();
    let member: Operator | undefined;
    const read = async () => {
      member = await Operator.asMember(profile, now, knock, giveUp.signal);
      const vault = new VaultReading(profile, member.dialled, await vaultIdentity(profile, member.dialled));
      vault.reader.momentary();
      await vault.refreshCopy();
      return work(vault).catch((error) => Promise.reject(withUseNoted(error, vault.use)));
    };
    const answers = () =>
      member?.answers(TIMES.silence) ?? sleep(TIMES.silence).then(() => member !== undefined);
    const result = read();
    const isMember = now.roles.length > 0 && profile.identities.find(now.endpoint);
    return (isMember ? orFromCopy(profile, now, { result, answers }, work) : result).finally(() => {
      giveUp.abort();
      member?.close();
    });
  };
  return cli.recovering(connection, await Operator.roleOfMember(profile, connection), attempt, false);
}
