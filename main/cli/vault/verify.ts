import type { Command } from 'commander';
import { count } from '../../protocol/text/text';
import { action, command } from '../terminal/command';
import { offerVouch } from './recovery-keys';

export function verifyCommand(vault: Command): void {
  command(vault, 'verify', 'Check the signed log, and every secret that this machine can read')
    .option('--accept-rollback', 'forget the newest state seen, after the owner has restored a backup')
    .action(
      action(async (cli, { acceptRollback }: { acceptRollback?: boolean }) => {
        const report = await (await import('../../client/owner/verify')).verifyVault(
          await (await cli.member()).vault(),
          acceptRollback,
        );
        cli.printer.result(
          { ok: true, ...report },
          `The vault is sound: ${count(report.records, 'signed record')}, ${count(report.versions, 'stored value')} opened.\nHead: ${report.head}`,
        );
        offerVouch(cli, report.unvouched);
      }),
    );
}
