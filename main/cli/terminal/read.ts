import { setTimeout as sleep } from 'node:timers/promises';
import { Operator } from '../../client/control/operator';
import { copyNotice, orFromCopy } from '../../client/vault/copy/fallback';
import { readCopy } from '../../client/vault/copy/read';
import { MemberVault, vaultIdentity } from '../../client/vault/member-vault';
import { TIMES } from '../../protocol/limits';
import type { Readable } from '../../vault/reader/reader';
import type { Cli } from './command';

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
      const vault = new MemberVault(profile, member.dialled, await vaultIdentity(profile, member.dialled));
      vault.reader.momentary();
      await vault.refreshCopy();
      return work(vault);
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
