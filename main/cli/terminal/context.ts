import { Operator } from '../../client/control/operator';
import type { Connection } from '../../client/profile/connections';
import { Profile } from '../../client/profile/profile';
import { ClawdiaError } from '../../protocol/errors';
import type { Role } from '../../protocol/records/scopes';
import { shellWord } from '../../protocol/text/text';
import { Printer } from './output';
import { hasTerminal } from './prompts';
import { withRemedies } from './remedies';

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
