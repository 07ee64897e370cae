import { isatty } from 'node:tty';
import type { Command } from 'commander';
import { adoptLoginEnvironment } from '../../platform/process/login-environment';
import { describeState } from '../../presentation/connection';
import { ClawdiaError } from '../../protocol/errors';
import { labelField, slugField } from '../../protocol/fields';
import { LOCAL } from '../../storage/keys/identity';
import { action, command, several, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import type { Stop } from '../terminal/signals';
import { stayUp } from './service-retry';

interface Options {
  allow?: string[];
  tag?: string[];
  trustGateway?: boolean;
}

export function agentCommand(program: Command): void {
  command(program, 'agent', 'Stay connected, report what this machine can do, and run work')
    .option('--allow <harness>', 'let the owner run this harness here (repeatable)', several)
    .option('--tag <tag>', 'a tag that work can require (repeatable)', several)
    .option('--trust-gateway', 'run work that no owner has signed')
    .action(
      action(async (cli, options: Options) => {
        if (![0, 1, 2].some((stream) => isatty(stream))) await adoptLoginEnvironment(process.env);
        await stayUp(cli, (stop) => stayConnected(cli, options, stop));
      }),
    );
}

async function stayConnected(cli: Cli, options: Options, { asked, signal }: Stop): Promise<void> {
  const { profile, printer } = cli;
  const [{ Agent }, { harnessFolders }, { join }] = await Promise.all([
    import('../../agent/agent'),
    import('../../agent/harnesses'),
    import('../../agent/join'),
  ]);
  const allow = options.allow?.map((id) => typed(slugField, id, 'harness')) ?? [];
  const known = [...harnessFolders(profile.stateDir).keys()];
  for (const id of allow)
    if (!known.includes(id))
      printer.warn(`There is no harness "${id}" here. There are: ${known.join(', ')}.`);
  const tags = options.tag?.map((tag) => typed(labelField, tag, 'tag'));
  const first = await cli.connection();
  if (first.endpoint === LOCAL && !profile.connections.hasEmbedded) {
    throw new ClawdiaError(
      'DEVICE_NOT_PAIRED',
      'This machine has not joined a gateway.',
      'Run `clawdia join` with the gateway’s address.',
    );
  }

  await cli.recovering(first, 'node', async (connection, retried) => {
    if (retried) {
      await join(profile, connection, {
        role: 'node',
        ssh: connection.ssh,
        signal,
        onWaiting: ({ checkWords, command: approve }) =>
          printer.note(`Waiting for approval${checkWords ? ` (${checkWords})` : ''}: ${approve}`),
      });
    }
    const agent = new Agent(profile, connection, {
      allow,
      tags,
      trustGateway: options.trustGateway,
      report: (line) => printer.result({ event: 'report', message: line }, line),
    });
    const nowAt = () =>
      agent.supervisor.current?.movedTo ? `, now at ${agent.supervisor.current.movedTo}` : '';
    let stopReporting = () => {};
    const failed = new Promise<ClawdiaError>((resolve) => {
      stopReporting = agent.supervisor.changed.on((status) => {
        const { state, ...more } = status;
        if (status.state === 'failed') resolve(ClawdiaError.fromFault(status.fault));
        const detail =
          status.state === 'reconnecting'
            ? ` in ${Math.round(status.delayMs / 1000)} s. ${status.fault.message}`
            : `: ${connection.name}${nowAt()}`;
        printer.result({ event: state, ...more }, describeState(status) + detail);
      });
    });
    agent.supervisor.start();
    const failure = await Promise.race([failed, asked]);
    stopReporting();
    await agent.stop();
    if (failure) throw failure;
  });
}
