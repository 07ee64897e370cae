import type { Command } from 'commander';
import { slugField } from '../../protocol/fields';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { exactTime, readOfflineTime } from '../../protocol/text/duration';
import { action, command, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { table } from '../terminal/output';

export function vaultOfflineCommand(vault: Command): void {
  command(vault, 'offline', 'Let readers work from an encrypted copy while the gateway is away')
    .argument('[duration]', 'for how long, such as 12h or 7d, or off; with none, show what is allowed')
    .option('--collection <name>', 'the collection (default: "default")')
    .action(action(offline));
}

async function offline(cli: Cli, options: { collection?: string }, given?: string): Promise<void> {
  const { printer } = cli;
  const collection = typed(slugField, options.collection ?? DEFAULT_COLLECTION, 'collection');
  const ms = given === undefined ? undefined : readOfflineTime(given);
  const vault = await (await cli.member()).vault();
  if (ms !== undefined) await vault.setOffline(collection, ms);
  const collections = (await vault.offlineTimes()).map(([name, offlineMs]) => ({ name, offlineMs }));
  if (ms === undefined) {
    const rows = collections.map(({ name, offlineMs }) => [name, offlineMs ? exactTime(offlineMs) : 'off']);
    return printer.result({ collections }, table(['COLLECTION', 'KEPT OFFLINE'], rows, ''));
  }
  printer.result(
    { collection, offlineMs: ms, collections },
    ms > 0
      ? `Readers of "${collection}" keep working for ${exactTime(ms)} without the gateway.`
      : `Readers of "${collection}" delete their copies when they next reach the gateway.`,
  );
  const others = collections.filter(({ name, offlineMs }) => name !== collection && offlineMs > 0 !== ms > 0);
  if (ms > 0) printer.note('After a revoke, every secret that the machine kept counts as fetched.');
  if (others.length > 0)
    printer.note(
      `${ms > 0 ? 'Not' : 'Still'} kept offline: ${others.map(({ name }) => name).join(', ')}. --collection chooses another.`,
    );
}
