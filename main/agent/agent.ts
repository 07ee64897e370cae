import { join } from 'node:path';
import * as z from 'zod';
import type { Connection } from '../client/connections';
import { type Dialled, dial } from '../client/dial';
import type { Profile } from '../client/profile';
import { type Supervised, Supervisor } from '../client/supervisor';
import { routeTo } from '../client/transport';
import { readerOver, VaultMemory } from '../client/vault-reader';
import { every } from '../platform/clock';
import type { Identity } from '../platform/identity';
import { ClawdiaError, hasCode, messageOf } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import { union } from '../protocol/scopes';
import type { Preferences } from '../protocol/settings';
import { AGENT_SURFACE } from '../protocol/surface';
import { tryLock } from '../storage/lock';
import type { VaultReader } from '../vault/reader/reader';
import { isSetUp, readableBy } from '../vault/state';
import { Capabilities } from './capabilities';
import { serveCommands } from './commands';
import { Link } from './link';
import { Work } from './work';

const renewalSchema = z.object({ deviceJWT: z.string() });

export interface AgentOptions {
  /** For this run, beside what the settings say. */
  allow?: string[];
  tags?: string[];
  trustGateway?: boolean;
  report(line: string): void;
}

/** This machine as a member of one gateway: it stays connected, says what it can do, and runs what it may. */
export class Agent {
  readonly supervisor: Supervisor<Supervised & { beat?(): Promise<void> }>;
  private readonly capabilities: Capabilities;
  private readonly release: () => void;
  private winding: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly profile: Profile,
    private readonly connection: Connection,
    private readonly options: AgentOptions,
  ) {
    const release = tryLock(join(profile.stateDir, `agent-${connection.endpoint}.lock`));
    if (!release)
      throw new ClawdiaError(
        'CONFLICT',
        `An agent for ${connection.name} is already running on this machine.`,
        'Stop that one first. The app runs its own.',
      );
    this.release = release;
    this.capabilities = new Capabilities(profile);
    this.supervisor = new Supervisor((signal) => this.connect(signal), profile.clock);
  }

  /** Tells the gateway now, after the settings have changed. */
  refresh(): void {
    void this.supervisor.current?.beat?.();
  }

  /** Resolves when no harness is left running. */
  async stop(): Promise<void> {
    const closed = this.supervisor.current?.closed;
    this.supervisor.stop();
    await closed;
    await this.winding;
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

  private async connect(signal: AbortSignal) {
    const known = this.profile.connections
      .all()
      .find(({ endpoint }) => endpoint === this.connection.endpoint);
    const dialled = await dial(this.profile, known ?? this.connection, { role: 'node', signal });
    const { control, identity, token } = dialled;
    if (!control.hello.clawdia || !identity || !token) {
      serveCommands(control, this.profile.env);
      return control;
    }
    // The handshake has got the token and checked the pins. From here on the link is the only socket.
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
    const { profile } = this;
    const { report } = this.options;
    const reader = readerOver(link, new VaultMemory(profile, connection), identity);
    const work = new Work({
      profile,
      reader,
      report,
      deviceId: identity.deviceId,
      ownerKey: connection.ownerKey,
      preferences: () => this.preferences(),
      send: (corrId, type, payload) => link.send(corrId, type, payload),
    });
    let readable = control.hello.clawdia?.mode === 'full' ? this.readable(reader) : Promise.resolve([]);
    const beat = async () => {
      try {
        const heartbeat = await this.capabilities.heartbeat(this.preferences(), await readable);
        await link.beat({ deviceId: identity.deviceId, linkNonce: work.linkNonce, ...heartbeat });
      } catch (error) {
        if (!hasCode(error, 'DISCONNECTED', 'TIMEOUT')) report(`A heartbeat failed. ${messageOf(error)}`);
      }
    };
    link.envelopes.on((envelope) => {
      const renewed = envelope.type === 'token.renewed' && renewalSchema.safeParse(envelope.payload).data;
      if (renewed) void profile.keep(connection, 'node', renewed.deviceJWT);
      else if (envelope.type === 'vault.changed') {
        readable = this.readable(reader);
        void beat();
      } else work.receive(envelope);
    });
    const stopBeating = every(profile.clock, TIMES.heartbeat, beat);
    const closed = link.closed.then((reason) => {
      stopBeating();
      this.winding = Promise.all([this.winding, work.close()]);
      return reason;
    });
    // Awaited, so that "connected" means "can be given work".
    await beat();
    await this.askForSurface(link);
    return { closed, close: () => link.close(), beat };
  }

  /** Names come from the signed log, so telling what this machine could read fetches no secret. */
  private async readable(reader: VaultReader) {
    try {
      const state = await reader.sync();
      return isSetUp(state) && readableBy(state, reader.keyring.key.ageRecipient).length > 0
        ? reader.list(state)
        : [];
    } catch (error) {
      if (!hasCode(error, 'DISCONNECTED'))
        this.options.report(`The vault cannot be read. ${messageOf(error)}`);
      return [];
    }
  }

  /** A member whose surface is not approved says that it would take a silent approval. */
  private async askForSurface(link: Link): Promise<void> {
    const lacking = await link.call('node.pair.token', {}).then(
      () => false,
      (error) => hasCode(error, 'NOT_FOUND'),
    );
    if (lacking) await link.call('node.pair.request', { ...AGENT_SURFACE, silent: true }).catch(() => {});
  }
}
