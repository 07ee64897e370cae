// Reads the vault from the gateway, which also refreshes the offline copy. The copy is read only when it is asked
// for or the gateway cannot be reached, and never after a refusal.
import { setTimeout as sleep } from 'node:timers/promises';
import { TIMES } from '../../protocol/limits';
import type { Readable } from '../../vault/reader/reader';
import { Operator } from '../control/operator';
import type { Connection } from '../profile/connections';
import type { Profile } from '../profile/profile';
import { copyNotice, orFromCopy } from './copy/fallback';
import { readCopy } from './copy/read';
import { MemberVault, vaultIdentity } from './member-vault';

export type Reading<T> = (vault: Readable) => Promise<T>;

export async function readOffline<T>(profile: Profile, connection: Connection, work: Reading<T>): Promise<T> {
  const { result, ageMs } = await readCopy(profile, connection, work);
  profile.warn(copyNotice(ageMs));
  return result;
}

/** With `knock`, a machine that turns out to be no member asks to join. */
export function readOnline<T>(
  profile: Profile,
  connection: Connection,
  work: Reading<T>,
  knock: boolean,
): Promise<T> {
  const giveUp = new AbortController();
  let member: Operator | undefined;
  const read = async () => {
    member = await Operator.asMember(profile, connection, knock, giveUp.signal);
    const vault = new MemberVault(profile, member.dialled, await vaultIdentity(profile, member.dialled));
    vault.reader.momentary();
    await vault.refreshCopy();
    return work(vault);
  };
  const answers = () =>
    member?.answers(TIMES.silence) ?? sleep(TIMES.silence).then(() => member !== undefined);
  const result = read();
  const isMember = connection.roles.length > 0 && profile.identities.find(connection.endpoint);
  return (isMember ? orFromCopy(profile, connection, { result, answers }, work) : result).finally(() => {
    giveUp.abort();
    member?.close();
  });
}
