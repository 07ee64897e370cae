import type { Command } from 'commander';
import { shortId } from '../../protocol/text/text';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { dateTime, table } from '../terminal/output';
import { offerVouch } from './recovery-keys';

export function recipientsCommand(vault: Command): void {
  command(vault, 'recipients', 'List who can read what, and who could').action(action(listRecipients));
}

async function listRecipients(cli: Cli): Promise<void> {
  const result = await (await cli.operator()).call('vault.recipients', {});
  const rows = result.recipients.map((row) => [
    row.kind,
    row.pubkey,
    row.device_id ? shortId(row.device_id) : '-',
    row.revoked_at ?? '-',
    row.displayName,
    row.owner ? 'owner' : row.collections.join(', '),
    row.addedByName ?? '-',
    row.added_at ? dateTime(row.added_at) : '-',
  ]);
  cli.printer.result(
    result,
    table(
      ['kind', 'pubkey', 'device_id', 'revoked_at', 'name', 'reads', 'added_by', 'added_at'],
      rows,
      'The vault is not set up. Run `clawdia vault init`.',
    ),
  );
  if (result.users.length > 0 && !cli.printer.json) {
    const users = result.users.map(({ deviceId, displayName, use }) => [
      shortId(deviceId),
      displayName,
      use.join(', '),
    ]);
    cli.printer.result({}, `\n${table(['device_id', 'name', 'uses, without reading'], users, '')}`);
  }
  for (const { displayName, deviceId } of result.waiting)
    cli.printer.note(`${displayName} waits for vault access: clawdia vault grant ${shortId(deviceId)}`);
  offerVouch(
    cli,
    result.recipients.filter((row) => row.vouched === false && !row.revoked_at).map(({ pubkey }) => pubkey),
  );
  if (result.cutOff.length + result.restored.length > 0)
    cli.printer.warn('A re-key is due. An owner runs `clawdia vault rekey`.');
}
