import { Agent } from '../agent/agent';
import { type Connection, EMBEDDED, joinedOnlyAsNode } from '../client/connections';
import { GatewayWatch } from '../client/gateway-watch';
import { leadsHome } from '../client/own-gateway';
import type { Profile } from '../client/profile';
import { type Gateway, startGateway } from '../gateway/gateway';
import { Signal } from '../platform/signal';
import type { Remedy } from '../presentation/connection';
import type { ConnectionState } from '../protocol/connection-state';
import { ClawdiaError, hasCode } from '../protocol/errors';
import { LOCAL } from '../storage/identity';

/** True where this machine is only a node of a gateway, or is waiting to become one. */
function onlyJoins(connection: Connection): boolean {
  return joinedOnlyAsNode(connection) || (connection.roles.length === 0 && connection.asksControl === false);
}

/** Every gateway of the app: the embedded one, a watch on each that it manages, and an agent in each that it has joined. */
export class Gateways {
  readonly changed = new Signal();
  readonly added = new Signal<GatewayWatch>();
  current = LOCAL;
  private known: Connection[] = [EMBEDDED];
  private readonly watches = new Map<string, GatewayWatch>();
  private readonly agents = new Map<string, Agent>();
  /** Resolves to nothing where a headless gateway owns the state directory, and the app only attaches. */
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

  /** As a manager of the gateway or, where this machine is only one of its nodes, as that. */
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

  /** Takes in what the CLI or a join has added to the list. */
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

  /** After a join, which may have made that gateway the current one. */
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
    // A headless gateway that has gone is replaced only when the user asks: it may be merely restarting.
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

  /** A list that is damaged while the app runs leaves the last good one in use. Any change to it then says so. */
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
      // A blind gateway has not enrolled this machine, and has no use for its agent.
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
      // Trying again by itself would ask for the keychain's password for ever.
      if (!hasCode(error, 'KEYCHAIN_LOCKED')) this.hosting = undefined;
      throw error;
    });
    // One that has lost its database stops by itself, and the next try starts it again.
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
      // `clawdia agent` is already doing it.
      if (!hasCode(error, 'CONFLICT')) throw error;
    }
  }
}
