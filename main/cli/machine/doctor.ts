import type { Command } from 'commander';
import { describeChecks, examineAll } from '../../diagnosis/findings';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';

export function doctorCommand(program: Command): void {
  command(program, 'doctor', 'Check this machine, and say how to fix what is wrong')
    .option(
      '--self-test',
      'try the keychain, a pairing, a read and a revoke on a scratch copy, for a bug report',
    )
    .action(
      action((cli, { selfTest }: { selfTest?: boolean }) => (selfTest ? testItself(cli) : examine(cli))),
    );
}

async function testItself({ printer }: Cli): Promise<void> {
  const { result, text } = await (await import('../../diagnosis/self-test')).selfTest();
  printer.result(result, text);
  if (!result.ok) process.exitCode = 1;
}

async function examine(cli: Cli): Promise<void> {
  const { profile, printer } = cli;
  const connection = await cli.connection();
  const { machineChecks } = await import('../../diagnosis/machine-checks');
  const checks = await examineAll(await machineChecks(profile, connection));
  const healthy = checks.every(({ status }) => status !== 'fail');
  printer.result({ ok: healthy, checks }, describeChecks(checks));
  if (!healthy) process.exitCode = 1;
}
