import type { Command } from 'commander';
import * as z from 'zod';
import { startSession } from '../../client/owner/start-session';
import { ClawdiaError } from '../../protocol/errors';
import { slugField } from '../../protocol/fields';
import { LIMITS, SECOND } from '../../protocol/limits';
import { type Exit, exitSchema, outputSchema } from '../../protocol/records/sessions';
import { shortId } from '../../protocol/text/text';
import { action, command, several, typed, wholeNumber } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { dateTime, table } from '../terminal/output';
import { readInput } from '../terminal/prompts';
import { outliveHangUp, stopSignal } from '../terminal/signals';

interface StartOptions {
  harness: string;
  requires?: string[];
  device?: string;
  timeout?: number;
  detach?: boolean;
  keepRunning?: boolean;
}

export function sessionCommands(program: Command): void {
  const sessions = command(program, 'sessions', 'Run work on paired machines');

  command(
    sessions,
    'start',
    'Run work on the least busy machine that fits, stream its output, and exit with its code',
  )
    .argument('<prompt>', 'what to do, or - to read it from standard input')
    .requiredOption('--harness <id>', 'shell, claude-code, codex, openclaw, or one of your own')
    .option('--requires <tag>', 'only a machine with this tag (repeatable)', several)
    .option('--device <device>', 'only this machine')
    .option('--timeout <seconds>', 'stop it after this long (default: 3600)', wholeNumber(1, 604_800))
    .option('--detach', 'start it and return at once')
    .option('--keep-running', 'let it go on while the gateway sleeps or restarts, up to its time-out')
    .action(action(start));

  command(
    sessions,
    'attach <id>',
    'Print a session’s output, follow it to its end, and exit with its code',
  ).action(
    action(async (cli, _, sessionId: string) => {
      outliveHangUp();
      await (await import('./attach')).attach(cli, await cli.operator(), sessionId);
    }),
  );

  command(sessions, 'list', 'List recent sessions').action(
    action(async (cli) => {
      const result = await (await cli.operator()).call('sessions.list', {});
      const rows = result.sessions.map(
        ({ sessionId, startedAtMs, displayName, harness, state, code, title, away }) => [
          shortId(sessionId),
          dateTime(startedAtMs),
          displayName,
          harness,
          state === 'exited' ? `exited ${code}` : away ? 'running, out of reach' : state,
          title,
        ],
      );
      cli.printer.result(
        result,
        table(
          ['ID', 'STARTED', 'MACHINE', 'HARNESS', 'STATE', 'PROMPT'],
          rows,
          'There are no sessions. Start one with `clawdia sessions start`.',
        ),
      );
    }),
  );

  command(sessions, 'show <id>', 'Print the end of a session’s output').action(
    action(async (cli, _, sessionId: string) => {
      const session = await (await cli.operator()).call('sessions.get', { sessionId });
      cli.printer.result(session, session.tail.replace(/\n$/, ''));
    }),
  );

  command(sessions, 'cancel <id>', 'Stop a session, and every process that it started').action(
    action(async (cli, _, sessionId: string) =>
      cli.printer.result(await (await cli.operator()).call('sessions.cancel', { sessionId }), 'Cancelled.'),
    ),
  );
}

const chunkSchema = outputSchema.unwrap().extend({ sessionId: z.string() });

async function start(
  cli: Cli,
  { requires, device, timeout, detach, keepRunning, ...options }: StartOptions,
  given: string,
): Promise<void> {
  const { printer } = cli;
  const harness = typed(slugField, options.harness, 'harness');
  const prompt = given === '-' ? (await readInput('-', LIMITS.promptBytes)).toString() : given;
  const { attach, exitAs, writeOutput } = await import('./attach');
  const operator = await cli.operator();
  const deviceId = device && (await operator.call('devices.find', { id: device })).deviceId;

  const exited = new Promise<Exit>((resolve) => {
    operator.control.events.on(({ event, payload }) => {
      if (event === 'session.exit') resolve(exitSchema.parse(payload));
      if (event !== 'session.stdout' && event !== 'session.stderr') return;
      const { sessionId, data } = chunkSchema.parse(payload);
      void writeOutput(printer, event === 'session.stdout' ? 'stdout' : 'stderr', data)
        .then(() => operator.call('sessions.ack', { sessionId }))
        .catch(() => {});
    });
  });
  const session = await startSession(operator, {
    harness,
    prompt,
    requires,
    deviceId,
    keepRunning,
    detach: detach || keepRunning,
    acks: true,
    timeoutMs: timeout && timeout * SECOND,
  });
  const { sessionId, displayName } = session;
  printer.result({ event: 'session.start', ...session }, detach ? sessionId : '');
  if (detach) return;
  if (process.stderr.isTTY) printer.note(`Running on ${displayName}.`);
  if (keepRunning) return attach(cli, operator, sessionId, stopSignal({ hangUp: false }).asked);
  void stopSignal().asked.then(() => operator.call('sessions.cancel', { sessionId }).catch(() => {}));

  const exit = await Promise.race([exited, operator.closed]);
  if (exit instanceof ClawdiaError)
    throw new ClawdiaError(
      exit.code,
      exit.message,
      `See what became of it with \`clawdia sessions show ${shortId(sessionId)}\`.`,
    );
  exitAs(printer, displayName, exit);
}
