import type { Command } from 'commander';
import { auditCsv } from '../../presentation/audit-csv';
import { newestFirst } from '../../protocol/wire/paging';
import { action, command, wholeNumber } from '../terminal/command';
import { dateTime, table } from '../terminal/output';

export function auditCommand(program: Command): void {
  command(program, 'audit', 'Show who decided what, and how, newest first')
    .option('--limit <n>', 'how many', wholeNumber(1, 1e7), 50)
    .option('--action <name>', 'only actions that begin so, such as "device" or "vault.set"')
    .option('--search <text>', 'only entries that hold this text')
    .option('--csv', 'print CSV, with --json too')
    .action(
      action(
        async (
          cli,
          { limit, csv, ...options }: { limit: number; csv?: boolean; action?: string; search?: string },
        ) => {
          const operator = await cli.operator();
          const entries = await newestFirst(limit, (page) =>
            operator.call('audit.list', { ...page, action: options.action, search: options.search }),
          );
          const rows = entries.map((entry) => [
            dateTime(entry.at),
            entry.action,
            entry.subjectName || entry.subject,
            entry.actor,
            entry.via,
            entry.detail,
          ]);
          if (csv) process.stdout.write(auditCsv(entries));
          else
            cli.printer.result(
              { entries },
              table(['TIME', 'ACTION', 'SUBJECT', 'BY', 'VIA', 'DETAIL'], rows, 'Nothing matches.'),
            );
        },
      ),
    );
}
