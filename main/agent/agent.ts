import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import { type Dialled, dial } from '../client/control/handshake';
import type { Connection } from '../client/profile/connections';
import type { Profile } from '../client/profile/profile';
import { followMoves } from '../client/transport/nearby';
import { routeTo } from '../client/transport/route';
import { readerOver, VaultMemory } from '../client/vault/rollback-memory';
import { every } from '../platform/clock';
import { type Supervised, Supervisor } from '../platform/network/supervisor';
import { ClawdiaError, hasCode, isCutOff, messageOf } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import { union } from '../protocol/records/scopes';
import type { Preferences } from '../protocol/records/settings';
import { AGENT_SURFACE } from '../protocol/records/surface';
import { clonedFault } from '../protocol/records/warnings';
import { isHeldByFirstRelease, tryLock } from '../storage/files/lock';
import type { Identity } from '../storage/keys/identity';
import { Capabilities } from './capabilities';
import { serveCommands } from './commands';
import { Link } from './link';
import { VaultView } from './vault-view';
import { Work } from './work';

const renewalSchema = z.object({ deviceJWT: z.string() });

export interface AgentOptions {
  /** Harnesses to allow for this run only, in addition to those in the saved settings. */
  allow?: string[];
  tags?: string[];
  trustGateway?: boolean;
  report(line: string): void;
}

/** This machine as a member of one gateway: it stays connected, says what it can do, and runs what it may. */
export class Agent {
  readonly supervisor: Supervisor<Supervised & { beat?(): Promise<void>; movedTo?: string }>;
  private readonly capabilities: Capabilities;
  private readonly release: () => void;
  private readonly work: Work;
  private readonly instance = randomUUID();
  private winding: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly profile: Profile,
    private readonly connection: Connection,
    private readonly options: AgentOptions,
  ) {
    const lock = profile.agentLockPath(connection);
    const release = !isHeldByFirstRelease(lock) && tryLock(lock);
    if (!release)
      throw new ClawdiaError(
        'CONFLICT',
        `An agent for ${connection.name} is already running on this machine.`,
        'Stop that one first. The app runs its own.',
      );
    this.release = release;
    this.capabilities = new Capabilities(profile);
    this.work = new Work({ profile, report: options.report, preferences: () => this.preferences() });
    this.supervisor = new Supervisor((signal) => this.connect(signal), profile.clock);
    this.supervisor.changed.on((status) => {
      const isSuspended = 'fault' in status && status.fault.code === 'DEVICE_SUSPENDED';
      if (status.state === 'failed' || isSuspended) void this.work.stopAll();
    });
    followMoves(profile, () => this.known(), this.supervisor);
  }

  /** Sends a heartbeat at once, so that the gateway learns of changed settings. */
  refresh(): void {
    void this.supervisor.current?.beat?.();
  }

  /** Resolves when no harness is left running. */
  async stop(): Promise<void> {
    await this.work.stopAll();
    const closed = this.supervisor.current?.closed;
    this.supervisor.stop();
    await closed;
    await Promise.all([this.winding, this.work.stopAll()]);
    this.release();
  }

  private preferences(): Preferences {
    const saved = this.profile.preferences();
    const { allow = [], tags = [], trustGateway } = this.options;
    return {
      ...saved,
      allow: union(saved.allow, allow),
      tags: union(saved.tags, tags),
      trustGateway: trustGateway || saved.trustGateway,
    };
  }

  private known(): Connection {
    return this.profile.connections.latest(this.connection);
  }

  private async connect(signal: AbortSignal) {
    const dialled = await dial(this.profile, this.known(), { role: 'node', signal });
    const { control, identity, token } = dialled;
    if (!control.hello.clawdia || !identity || !token) {
      serveCommands(control, this.profile.env);
      return control;
    }
    // The control socket was needed only for the handshake, which got the token and checked the pins. It is
    // closed once the device link is up.
    try {
      const link = await Link.open(
        await routeTo(this.profile, dialled.connection, { signal }),
        token,
        identity,
        this.profile.clock,
      );
      return await this.serve(link, dialled, identity);
    } finally {
      control.close();
    }
  }

  private async serve(link: Link, { control, connection }: Dialled, identity: Identity) {
    const { profile, work, instance } = this;
    const { report } = this.options;
    const { deviceId } = identity;
    const memory = new VaultMemory(profile, connection);
    const reader = readerOver(link, memory, identity);
    const hasDocuments = control.supports('offline');
    const vault = new VaultView({ profile, connection, gateway: link, hasDocuments, reader, memory }, report);
    const linkNonce = work.link({
      deviceId,
      connection,
      withVault: (read) => vault.read(read),
      send: (corrId, type, payload) => link.send(corrId, type, payload),
    });
    if (control.hello.clawdia?.mode === 'full') vault.update();
    else profile.dropCopy(connection);
    const beat = async () => {
      try {
        if (this.hasNewKeys(deviceId)) return link.close();
        const heartbeat = await this.capabilities.heartbeat(this.preferences(), await vault.readable);
        await link.beat({ deviceId, linkNonce, instance, kept: work.kept, ...heartbeat });
      } catch (error) {
        if (!hasCode(error, 'DISCONNECTED', 'TIMEOUT')) report(`A heartbeat failed. ${messageOf(error)}`);
      }
    };
    link.envelopes.on((envelope) => {
      const { type, payload } = envelope;
      const renewed = type === 'token.renewed' && renewalSchema.safeParse(payload).data;
      if (renewed) void profile.keep(connection, 'node', renewed.deviceJWT);
      else if (type === 'gateway.whereabouts') void profile.followGateway(connection, payload);
      else if (type === 'device.cloned') {
        const { message, hint } = clonedFault('this machine');
        report(`${message} ${hint}`);
      } else if (type === 'vault.changed') {
        vault.update();
        void beat();
      } else work.receive(envelope);
    });
    const stopBeating = every(profile.clock, TIMES.heartbeat, beat);
    const closed = link.closed.then((reason) => {
      stopBeating();
      work.unlink(linkNonce);
      // A cut-off is acted on at once, because the gateway may be asleep by the next reconnect and so never
      // repeat it.
      const cutOff = isCutOff(reason);
      if (cutOff) void work.stopAll();
      this.winding = Promise.all([
        this.winding,
        vault.close().then(() => cutOff && profile.dropCopy(connection)),
      ]);
      return reason;
    });
    // The first heartbeat is awaited, so that the gateway can send work by the time the agent reports
    // "connected".
    await beat();
    await this.askForSurface(link);
    return {
      closed,
      close: () => link.close(),
      answers: (waitMs: number) => link.answers(waitMs),
      beat,
      movedTo: connection.moved ? connection.url : undefined,
    };
  }

  /** True once `join --as-new` has made this machine another device. */
  private hasNewKeys(deviceId: string): boolean {
    const now = this.profile.identities.find(this.connection.endpoint)?.deviceId ?? deviceId;
    return now !== deviceId && this.known().roles.includes('node');
  }

  /**
   * If this node's surface (the capabilities and commands that it offers) is not approved yet, requests
   * approval, marked as eligible for silent approval over SSH.
   */
  private async askForSurface(link: Link): Promise<void> {
    const lacking = await link.call('node.pair.token', {}).then(
      () => false,
      (error) => hasCode(error, 'NOT_FOUND'),
    );
    if (lacking) await link.call('node.pair.request', { ...AGENT_SURFACE, silent: true }).catch(() => {});
  }
}
