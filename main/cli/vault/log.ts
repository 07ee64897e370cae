import type { Command } from 'commander';
import { newestFirst } from '../../protocol/wire/paging';
import { action, command, wholeNumber } from '../terminal/command';
import { dateTime, table } from '../terminal/output';

export function logCommand(vault: Command): void {
  command(vault, 'log', 'Show who fetched or used which secret, newest first')
    .option('--limit <n>', 'how many', wholeNumber(1, 1e7), 50)
    .action(
      action(async (cli, { limit }: { limit: number }) => {
        const operator = await cli.member();
        const entries = await newestFirst(limit, (page) => operator.call('vault.accessLog', page));
        const rows = entries.map(
          ({ at, displayName, name, collection, version, kind, count: times, lastAt = at }) => [
            dateTime(at),
            displayName,
            name,
            collection,
            version,
            `${kind === 'offline' ? 'read offline' : kind}${times > 1 ? ` ${times} times, until ${dateTime(lastAt).slice(11)}` : ''}`,
          ],
        );
        const uses = operator.control.supports('use')
          ? await newestFirst(limit, (page) => operator.call('broker.log', page))
          : [];
        const used = uses.map(({ at, displayName, name, method, host, status, sentBytes, receivedBytes }) => [
          dateTime(at),
          displayName,
          name,
          `${method} ${host}`,
          status || '-',
          sentBytes,
          receivedBytes,
        ]);
        const tables = [
          table(
            ['TIME', 'DEVICE', 'SECRET', 'COLLECTION', 'VERSION', 'HOW'],
            rows,
            'Nothing has been fetched.',
          ),
          table(['TIME', 'DEVICE', 'USED', 'FOR', 'STATUS', 'SENT', 'RECEIVED'], used, ''),
        ];
        cli.printer.result({ entries, uses }, tables.filter(Boolean).join('\n\n'));
      }),
    );
}
