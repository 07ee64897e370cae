import { isatty } from 'node:tty';
import { type Command, InvalidArgumentError } from 'commander';
import type * as z from 'zod';
import { Operator } from '../../client/control/operator';
import type { Connection } from '../../client/profile/connections';
import { Profile } from '../../client/profile/profile';
import { ClawdiaError } from '../../protocol/errors';
import { describeFault } from '../../protocol/json';
import type { Role } from '../../protocol/records/scopes';
import { shellWord } from '../../protocol/text/text';
import { Printer } from './output';
import { hasTerminal } from './prompts';
import { withRemedies } from './remedies';

/** An error with a specific exit code, such as the 127 that shells use for "command not found". */
export class ExitError extends ClawdiaError {
  exitCode = 1;
}

/** The context of one run of a command: its printer, this machine's profile, and the connections it opens. */
export class Cli {
  readonly printer: Printer;
  private opened?: Profile;
  private readonly operators: Operator[] = [];

  constructor(
    private readonly globals: { json?: boolean; gateway?: string },
    private readonly heedsDotEnv: boolean,
  ) {
    this.printer = new Printer(globals.json === true);
  }

  get profile(): Profile {
    this.opened ??= new Profile(process.env, (message) => this.printer.warn(message));
    return this.opened;
  }

  /** The gateway that `--gateway` names, else the environment or a `.env` file, else the current one. */
  async connection(): Promise<Connection> {
    const { profile } = this;
    const inEnvironment = profile.namedGateway();
    if (this.globals.gateway) return profile.connections.find(this.globals.gateway);
    const named = await profile.adoptEnvironment(this.heedsDotEnv ? process.cwd() : undefined);
    if (named && !inEnvironment) this.printer.note(`Using ${named.name}, which the .env file here names.`);
    return named ?? profile.connections.current();
  }

  /** Connects as an operator, for a command that manages the gateway. */
  async operator(): Promise<Operator> {
    return this.keep(
      await this.recovering(await this.connection(), 'operator', (now, retried) =>
        Operator.connect(this.profile, now, { knock: retried, manages: true }),
      ),
    );
  }

  /** Connects in whichever role this machine has, for a command that any member may run. */
  async member(): Promise<Operator> {
    const connection = await this.connection();
    const role = await Operator.roleOfMember(this.profile, connection);
    return this.keep(
      await this.recovering(
        connection,
        role,
        (now, retried) => Operator.asMember(this.profile, now, retried),
        false,
      ),
    );
  }

  /** True if the user can be prompted: there is a terminal, and `--json` is off. */
  get interactive(): boolean {
    return hasTerminal() && !this.printer.json;
  }

  /**
   * Adds a hint to "vault not set up" when the command went to this machine's own gateway, and the user may
   * have meant another that it has joined.
   */
  explain(error: ClawdiaError): ClawdiaError {
    const wentHome = this.operators.some(({ isRemote }) => !isRemote);
    const joined =
      wentHome &&
      error.code === 'VAULT_NOT_SET_UP' &&
      this.profile.connections.remotes().find(({ roles }) => roles.length > 0);
    if (!joined) return error;
    const hint = `That is this machine’s own gateway. For ${joined.name}, run \`clawdia connections use ${shellWord(joined.name)}\`.`;
    return new ClawdiaError(error.code, error.message, `${hint}\n${error.hint}`);
  }

  /**
   * Runs `attempt`. In an interactive run, a refusal prompts for a remedy and is retried; otherwise it is
   * thrown.
   */
  recovering<T>(
    connection: Connection,
    role: Role,
    attempt: (connection: Connection, retried: boolean) => Promise<T>,
    asksControl = role === 'operator',
  ): Promise<T> {
    return this.interactive
      ? withRemedies(this.profile, this.printer, { connection, role, asksControl }, attempt)
      : attempt(connection, false);
  }

  close(): void {
    for (const operator of this.operators.splice(0)) operator.close();
  }

  private keep(operator: Operator): Operator {
    this.operators.push(operator);
    return operator;
  }
}

/** Adds a command with the options that every one has. */
export function command(parent: Command, usage: string, summary: string, { gateway = true } = {}): Command {
  const added = parent.command(usage).description(summary).option('--json', 'print the result as JSON');
  return gateway
    ? added.option('--gateway <name|url>', 'use this gateway instead of the current one')
    : added;
}

/**
 * Whether a `.env` file may choose the gateway for this command. Any checkout can hold such a file, so it may
 * choose which gateway is inspected and managed, but not which one is given secrets, supplies them, or sends
 * this machine work.
 */
function heedsDotEnv(running: Command): boolean {
  const group = running.parent?.parent ? running.parent : running;
  return ['devices', 'nodes', 'status', 'connections', 'audit', 'doctor'].includes(group.name());
}

/**
 * Wraps `run` as a Commander action that prints errors and sets the exit code. `run` gets a `Cli`, the
 * options, then the arguments.
 */
export function action<Options, Args extends unknown[]>(
  run: (cli: Cli, options: Options, ...args: Args) => Promise<void> | void,
) {
  return async function (this: Command): Promise<void> {
    const cli = new Cli(this.optsWithGlobals(), heedsDotEnv(this));
    try {
      await run(cli, this.opts() as Options, ...(this.processedArgs as Args));
    } catch (error) {
      const failure = cli.explain(ClawdiaError.from(error));
      cli.printer.error(failure);
      process.exitCode = error instanceof ExitError ? error.exitCode : failure.code === 'USAGE' ? 2 : 1;
    } finally {
      cli.close();
    }
  };
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

/** For an option that may be repeated, or given as a list with commas. */
export function several(text: string, earlier: string[] = []): string[] {
  return [
    ...earlier,
    ...text
      .split(',')
      .map((item) => item.trim())
      .filter(Boolean),
  ];
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

/**
 * Validates user input against a schema. The error does not repeat the input, which may be a secret typed in
 * the wrong place.
 */
export function typed<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new ClawdiaError(
    'USAGE',
    `That is not a valid ${what}: ${describeFault(result.error)}.`,
    'See --help.',
  );
}

/**
 * How long a repeated signal counts as the same one. One Ctrl-C arrives twice when a parent such as npm
 * forwards it.
 */
const SIGNAL_ECHO_MS = 3000;

/**
 * Ignores SIGHUP if the process seems to run under `nohup`, and returns whether it does. Node resets an
 * ignored SIGHUP at start-up, so `nohup` is inferred from no standard stream being a terminal.
 */
export function outliveHangUp(): boolean {
  const detached = ![0, 1, 2].some((descriptor) => isatty(descriptor));
  if (detached && process.listenerCount('SIGHUP') === 0) process.on('SIGHUP', () => {});
  return detached;
}

export interface Stop {
  signal: AbortSignal;
  asked: Promise<void>;
}

/**
 * Returns a `Stop` that fires when the user or the service manager signals the process to stop. The same
 * signal a few seconds later ends the process at once.
 */
export function stopSignal({ hangUp = true } = {}): Stop {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM', ...(!outliveHangUp() && hangUp ? ['SIGHUP'] : [])]) {
    process.on(name, function stop() {
      controller.abort();
      setTimeout(() => process.off(name, stop), SIGNAL_ECHO_MS).unref();
    });
  }
  return {
    signal: controller.signal,
    asked: new Promise((resolve) => controller.signal.addEventListener('abort', () => resolve())),
  };
}
