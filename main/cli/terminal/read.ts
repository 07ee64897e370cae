import { Operator } from '../../client/control/operator';
import { type Reading, readOffline, readOnline } from '../../client/vault/read';
import type { Cli } from './context';

/** Runs `work` on the vault of the command's gateway, and offers a remedy for a refusal. */
export async function readVault<T>(cli: Cli, work: Reading<T>, offline = false): Promise<T> {
  const { profile } = cli;
  const connection = await cli.connection();
  if (offline) return readOffline(profile, connection, work);
  const role = await Operator.roleOfMember(profile, connection);
  return cli.recovering(connection, role, (now, knock) => readOnline(profile, now, work, knock), false);
}
