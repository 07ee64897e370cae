import { followSession } from '../../client/control/follow-session';
import { Operator } from '../../client/control/operator';
import { followMoves } from '../../client/transport/nearby';
import { Supervisor } from '../../platform/network/supervisor';
import type { Exit, Stream } from '../../protocol/records/sessions';
import { plainText } from '../../protocol/text/text';
import { gatewayTooOld } from '../../protocol/wire/replies';
import type { Cli } from '../terminal/context';
import type { Printer } from '../terminal/output';

/** Writes a chunk of session output. Resolves when the stream has flushed it, for back-pressure. */
export function writeOutput(printer: Printer, stream: Stream, data: string): Promise<void> {
  const to = stream === 'stdout' || printer.json ? process.stdout : process.stderr;
  // A pipe gets the text as it is. For a terminal, control characters are removed, so that another machine
  // cannot inject escape sequences.
  const text = printer.json
    ? `${JSON.stringify({ event: `session.${stream}`, data })}\n`
    : to.isTTY
      ? plainText(data)
      : data;
  return new Promise((taken) => to.write(text, () => taken()));
}

export function exitAs(printer: Printer, displayName: string, exit: Exit): void {
  printer.result({ event: 'session.exit', ...exit }, '');
  if (exit.reason !== 'exited')
    printer.note(
      `clawdia: the session on ${displayName} ended: ${exit.reason}. ${exit.message ?? ''}`.trim(),
    );
  // Exit codes are taken modulo 256, so one that is out of range becomes 1 and cannot pass for success.
  process.exitCode =
    exit.reason === 'exited' && exit.code !== null && exit.code >= 0 && exit.code < 256 ? exit.code : 1;
}

/**
 * Prints a session's output from start to end, reconnecting whenever the gateway is lost. When `cancel`
 * resolves, the session is cancelled.
 */
export async function attach(
  { profile, printer }: Cli,
  first: Operator,
  typed: string,
  cancel?: Promise<void>,
): Promise<void> {
  if (!first.control.supports('keep-running')) throw gatewayTooOld('attach to a session');
  const { sessionId } = await first.call('sessions.get', { sessionId: typed });
  const { connections } = profile;
  // This machine's own gateway may move to another machine meanwhile.
  const known = () =>
    first.isRemote || connections.hasEmbedded ? connections.latest(first.connection) : connections.current();
  const ready = [first];
  const supervisor = new Supervisor(
    async (signal) => ready.pop() ?? Operator.connect(profile, known(), { signal }),
    profile.clock,
  );
  followMoves(profile, known, supervisor);
  supervisor.changed.on((status) => {
    if (status.state === 'reconnecting' && status.attempt === 1)
      printer.note('clawdia: the gateway is out of reach. Waiting for it.');
  });
  void cancel?.then(() =>
    (supervisor.current?.call('sessions.cancel', { sessionId }) ?? Promise.reject()).catch(() => {
      printer.warn(
        `The session was not cancelled. When the gateway is back: clawdia sessions cancel ${sessionId}`,
      );
      process.exit(1);
    }),
  );
  supervisor.start();
  const { displayName, state, code, message } = await followSession(supervisor, sessionId, {
    output: ({ stream, data }) => writeOutput(printer, stream, data),
    gap: () => printer.warn('Some output was dropped here, because there was more than can be kept.'),
  }).finally(() => supervisor.stop());
  exitAs(printer, displayName, { code, message, reason: state === 'running' ? 'interrupted' : state });
}
