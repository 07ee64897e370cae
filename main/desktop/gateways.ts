import { Agent } from '../agent/agent';
import { GatewayWatch } from '../client/control/gateway-watch';
import { type Connection, EMBEDDED, joinedOnlyAsNode } from '../client/profile/connections';
import { leadsHome } from '../client/profile/own-gateway';
import type { Profile } from '../client/profile/profile';
import { type Gateway, startGateway } from '../gateway/gateway';
import { Signal } from '../platform/emitter';
import type { Remedy } from '../presentation/connection';
import { ClawdiaError, hasCode } from '../protocol/errors';
import type { ConnectionState } from '../protocol/records/connection-state';
import { LOCAL } from '../storage/keys/identity';

/** True where this machine is only a node of a gateway, or is waiting to become one. */
function onlyJoins(connection: Connection): boolean {
  return joinedOnlyAsNode(connection) || (connection.roles.length === 0 && connection.asksControl === false);
}

/**
 * Holds all of the app's gateways: the embedded one, a `GatewayWatch` for each known gateway, and an agent
 * for each that this machine has joined.
 */
export class Gateways {
  readonly changed = new Signal();
  readonly added = new Signal<GatewayWatch>();
  current = LOCAL;
  private known: Connection[] = [EMBEDDED];
  private readonly watches = new Map<string, GatewayWatch>();
  private readonly agents = new Map<string, Agent>();
  /**
   * The embedded gateway. It resolves to undefined if a headless gateway owns the state directory, in which
   * case the app only connects to that.
   */
  private hosting?: Promise<Gateway | undefined>;

  constructor(readonly profile: Profile) {}

  async start(directory?: string): Promise<void> {
    const { connections } = this.profile;
    const named = await this.profile.adoptEnvironment(directory);
    this.current = (named ?? connections.current()).endpoint;
    this.reload();
  }

  all(): GatewayWatch[] {
    return this.known.flatMap(({ endpoint }) => this.watches.get(endpoint) ?? []);
  }

  watch(endpoint: string): GatewayWatch {
    const watch = this.watches.get(endpoint);
    if (!watch)
      throw new ClawdiaError('NOT_FOUND', 'That gateway is no longer in the list.', 'Choose another.');
    return watch;
  }

  /** Returns the state of the operator connection, or of the agent's if this machine is only a node. */
  stateOf({ connection, supervisor }: GatewayWatch): ConnectionState {
    return this.isOnlyNode(connection)
      ? (this.agents.get(connection.endpoint)?.supervisor.status ?? supervisor.status)
      : supervisor.status;
  }

  isOnlyNode(connection: Connection): boolean {
    return (
      joinedOnlyAsNode(connection) &&
      this.watches.get(connection.endpoint)?.supervisor.status.state === 'disconnected'
    );
  }

  /** Rereads the list of connections, to pick up what the CLI or a join has added. */
  reload(): void {
    for (const connection of this.readList()) {
      const watch = this.watches.get(connection.endpoint);
      if (!watch) this.addWatch(connection);
      else if (
        joinedOnlyAsNode(connection) &&
        !connection.asksControl &&
        watch.supervisor.status.state === 'failed'
      )
        watch.supervisor.stop();
      if (connection.endpoint !== LOCAL && connection.roles.includes('node')) this.runAgent(connection);
    }
    this.changed.emit();
  }

  /** Adds a gateway that the user wants to manage from here, and asks it for that right. */
  async manage(connection: Connection): Promise<void> {
    if (await leadsHome(this.profile, connection)) return this.choose(LOCAL);
    await this.profile.connections.save({ ...connection, asksControl: true });
    this.reload();
    this.watch(connection.endpoint).ask();
    await this.choose(connection.endpoint);
  }

  /** Refreshes the app after a join, which may have changed the current gateway. */
  async joined(endpoint: string): Promise<void> {
    if (endpoint !== LOCAL) await this.stopAgent(endpoint);
    this.reload();
    this.current = this.profile.connections.current().endpoint;
    this.changed.emit();
  }

  async choose(endpoint: string): Promise<void> {
    const watch = this.watch(endpoint);
    this.current = endpoint;
    if (watch.supervisor.status.state === 'disconnected' && !onlyJoins(watch.connection))
      watch.supervisor.start();
    this.changed.emit();
    await this.profile.connections.use(watch.connection);
  }

  async remedy(endpoint: string, remedy: Remedy, secret?: string): Promise<void> {
    const watch = this.watch(endpoint);
    if (remedy === 'reset-identity') await this.stopAgent(endpoint);
    await this.profile.remedy(watch.connection, 'operator', remedy, secret);
    // The app takes over from a vanished headless gateway only here, at the user's request, because that
    // gateway may just be restarting.
    if (endpoint === LOCAL && !(await this.hosting?.catch(() => undefined))) this.hosting = undefined;
    if (watch.connection.asksControl) watch.ask();
    else watch.supervisor.start();
    this.reload();
  }

  async forget(endpoint: string): Promise<void> {
    const watch = this.watch(endpoint);
    await this.profile.forget(watch.connection);
    await this.stopAgent(endpoint);
    watch.stop();
    this.watches.delete(endpoint);
    if (this.current === endpoint) this.current = LOCAL;
    this.reload();
  }

  refreshAgents(): void {
    for (const agent of this.agents.values()) agent.refresh();
  }

  wake(): void {
    void this.hosting?.then(
      (gateway) => gateway?.hub.network.announce(),
      () => {},
    );
    for (const { supervisor } of [...this.watches.values(), ...this.agents.values()]) supervisor.wake();
  }

  async stop(): Promise<void> {
    for (const watch of this.watches.values()) watch.stop();
    await Promise.all([...this.agents.keys()].map((endpoint) => this.stopAgent(endpoint)));
    await (await this.hosting?.catch(() => undefined))?.close();
  }

  async stopAgent(endpoint: string): Promise<void> {
    const agent = this.agents.get(endpoint);
    this.agents.delete(endpoint);
    await agent?.stop();
  }

  /**
   * Reads the connections, keeping the last good list if the file is damaged. The damage is reported at the
   * next attempt to change the list.
   */
  private readList(): Connection[] {
    try {
      this.known = this.profile.connections.all();
    } catch {}
    return this.known;
  }

  private addWatch(first: Connection): void {
    const { endpoint } = first;
    const latest = () => this.readList().find((known) => known.endpoint === endpoint) ?? first;
    const watch = new GatewayWatch(this.profile, latest, endpoint === LOCAL ? () => this.host() : undefined);
    this.watches.set(endpoint, watch);
    watch.changed.on(() => {
      // The local agent starts only if this machine has a local identity, which a blind gateway does not
      // create.
      if (
        endpoint === LOCAL &&
        watch.status &&
        !this.agents.has(LOCAL) &&
        this.profile.identities.find(LOCAL)
      )
        this.runAgent(EMBEDDED);
      this.changed.emit();
    });
    this.added.emit(watch);
    if (!onlyJoins(first)) watch.supervisor.start();
  }

  private async host(): Promise<void> {
    this.hosting ??= startGateway({ env: this.profile.env }).catch((error) => {
      if (hasCode(error, 'GATEWAY_RUNNING')) return undefined;
      // A locked keychain is not retried automatically, as that would prompt for its password endlessly.
      if (!hasCode(error, 'KEYCHAIN_LOCKED')) this.hosting = undefined;
      throw error;
    });
    // A gateway stops itself if it loses its database. Clearing `hosting` lets the next attempt restart it.
    void (await this.hosting)?.stopped.then((reason) => {
      if (reason) this.hosting = undefined;
    });
  }

  private runAgent(connection: Connection): void {
    if (this.agents.has(connection.endpoint)) return;
    try {
      const agent = new Agent(this.profile, connection, { report() {} });
      this.agents.set(connection.endpoint, agent);
      agent.supervisor.changed.on(() => this.changed.emit());
      agent.supervisor.start();
    } catch (error) {
      // `CONFLICT` means that `clawdia agent` is already running for this gateway.
      if (!hasCode(error, 'CONFLICT')) throw error;
    }
  }
}
