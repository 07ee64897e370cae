import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import { type Clock, systemClock } from '../../platform/clock';
import { type Environment, privateDirectory, stateDirectory } from '../../platform/paths';
import type { Remedy } from '../../presentation/connection';
import { ClawdiaError, hasCode, messageOf } from '../../protocol/errors';
import { whereaboutsSchema } from '../../protocol/pairing/gateway-addresses';
import type { Role } from '../../protocol/records/scopes';
import { DEFAULT_PREFERENCES, type Preferences, preferenceFields } from '../../protocol/records/settings';
import { JsonFile } from '../../storage/files/json-file';
import { Identities, LOCAL } from '../../storage/keys/identity';
import { Keystore } from '../../storage/keys/keystore';
import { type Connection, Connections, gatewayFromEnvironment } from './connections';

/** A role's device token, the gateway's shared token, or the key of a proxy in front of it. */
export type SecretKind = Role | 'shared' | 'bearer';

/** This machine's local state: its keys, its tokens, the gateways that it knows, and its own settings. */
export class Profile {
  readonly stateDir: string;
  readonly keystore: Keystore;
  readonly identities: Identities;
  readonly connections: Connections;
  /** Secrets that were given for this run only, or that could not be saved. */
  private readonly unsaved = new Map<string, string>();
  private readonly unwritten = new Set<string>();
  private readonly settings: JsonFile<Partial<Preferences>>;

  constructor(
    readonly env: Environment,
    readonly warn: (message: string) => void,
    readonly clock: Clock = systemClock,
  ) {
    this.stateDir = stateDirectory(env);
    privateDirectory(this.stateDir);
    this.keystore = new Keystore(this.stateDir, env);
    this.identities = new Identities(this.stateDir, this.keystore);
    this.connections = new Connections(this.stateDir);
    this.settings = new JsonFile(
      join(this.stateDir, 'settings.json'),
      z.strictObject(preferenceFields).partial(),
      // Version 2 is written only when needed. A Clawdia that reads version 1 refuses an unknown setting, and
      // would call the file damaged.
      { newest: 2, of: (settings) => ('collectionOrder' in settings ? 2 : 1) },
    );
  }

  preferences(): Preferences {
    return { ...DEFAULT_PREFERENCES, ...this.settings.read() };
  }

  async setPreferences(changes: Partial<Preferences>): Promise<void> {
    await this.settings.update((now) => ({ ...now, ...changes }));
  }

  /**
   * The gateway named by the environment or, given a directory, by its `.env` file. A token given with it is
   * kept in memory, for that gateway alone.
   */
  namedGateway(directory?: string): Connection | undefined {
    const named = gatewayFromEnvironment(this.env, directory);
    if (!named) return undefined;
    const connection = this.connections.reachedBy(named.url);
    if (named.token) this.lend(connection, 'shared', named.token);
    return connection;
  }

  /** As `namedGateway`, and adds it to the list on first use. */
  async adoptEnvironment(directory?: string): Promise<Connection | undefined> {
    const connection = this.namedGateway(directory);
    if (connection && !this.connections.saved(connection.endpoint)) await this.connections.save(connection);
    return connection;
  }

  async secret({ endpoint }: Connection, kind: SecretKind): Promise<string | undefined> {
    const name = secretName(endpoint, kind);
    return this.unsaved.get(name) ?? this.keystore.get(name);
  }

  /** Keeps a secret in memory for this run only, without saving it. */
  lend({ endpoint }: Connection, kind: SecretKind, secret: string): void {
    this.unsaved.set(secretName(endpoint, kind), secret);
  }

  /**
   * Saves a secret in the keystore. A token can be issued again, so a failure to save is only a warning, and
   * the token is used from memory.
   */
  async keep(connection: Connection, kind: SecretKind, secret: string): Promise<void> {
    const name = secretName(connection.endpoint, kind);
    this.lend(connection, kind, secret);
    if (connection.provisional) return;
    try {
      await this.keystore.set(name, secret);
      this.unsaved.delete(name);
    } catch (error) {
      this.warn(
        `The token could not be saved, and is kept for this run only. ${ClawdiaError.from(error).message}`,
      );
    }
  }

  async drop({ endpoint }: Connection, ...kinds: SecretKind[]): Promise<void> {
    for (const kind of kinds) {
      this.unsaved.delete(secretName(endpoint, kind));
      await this.keystore.delete(secretName(endpoint, kind));
    }
  }

  /** Where the newest vault head that this machine has seen from a gateway is kept. */
  headPath({ endpoint }: Connection): string {
    return join(this.stateDir, 'vault-heads', `${endpoint}.json`);
  }

  agentLockPath({ endpoint }: Connection): string {
    return join(this.stateDir, `agent-${endpoint}.lock`);
  }

  /** Where the state that this machine last verified is kept. */
  checkpointPath({ endpoint }: Connection): string {
    return join(this.stateDir, 'vault-heads', `${endpoint}.checkpoint`);
  }

  /**
   * Runs a write that a job can do without. If the state directory is read-only or full, it warns once for
   * each `what` instead of failing.
   */
  async ifWritable(what: string, write: () => Promise<unknown>): Promise<void> {
    try {
      await write();
    } catch (error) {
      if (!hasCode(error, 'STORAGE_FAILED')) throw error;
      if (!this.unwritten.has(what)) this.warn(`${what} could not be saved. ${error.message}`);
      this.unwritten.add(what);
    }
  }

  /**
   * Saves the addresses that a connected gateway has announced. A failure is only a warning, since the next
   * handshake repeats them.
   */
  async followGateway({ endpoint }: Connection, said: unknown): Promise<void> {
    try {
      const { key, addresses } = whereaboutsSchema.parse(said);
      const saved = this.connections.saved(endpoint);
      if (saved?.key === key) await this.connections.save({ ...saved, addresses });
    } catch (error) {
      this.warn(`The gateway’s new addresses were not saved. ${messageOf(error)}`);
    }
  }

  /** The folder of this machine's offline copy of a gateway's vault. */
  copyPath({ endpoint }: Pick<Connection, 'endpoint'>): string {
    return join(this.stateDir, 'copies', endpoint);
  }

  dropCopy(connection: Connection): void {
    const path = this.copyPath(connection);
    try {
      if (existsSync(path)) rmSync(path, { recursive: true, force: true });
    } catch (error) {
      this.warn(
        `The offline copy in ${path} may no longer be kept, and could not be deleted: ${messageOf(error)}`,
      );
    }
  }

  /** Forgets a role in which the gateway no longer knows this machine. */
  async dropRole(connection: Connection, role: Role): Promise<Connection> {
    const next = { ...connection, roles: connection.roles.filter((held) => held !== role) };
    await this.drop(connection, role);
    await this.connections.save(next);
    return next;
  }

  /**
   * Deletes this machine's keys, device tokens and offline copy for a gateway. The gateway's pins stay, and
   * new keys are made at the next connection.
   */
  async resetIdentity(connection: Connection): Promise<void> {
    await this.drop(connection, 'node', 'operator');
    this.dropCopy(connection);
    rmSync(`${this.copyPath(connection)}.reads.json`, { force: true });
    await this.identities.remove(connection.endpoint);
    await this.connections.save({ ...connection, roles: [] });
  }

  async forget(connection: Connection): Promise<void> {
    if (connection.endpoint === LOCAL)
      throw new ClawdiaError(
        'FORBIDDEN',
        'This machine’s own gateway cannot be removed from the list.',
        'Choose another with `clawdia connections use`.',
      );
    await this.resetIdentity(connection);
    await this.drop(connection, 'shared', 'bearer');
    rmSync(this.headPath(connection), { force: true });
    rmSync(this.checkpointPath(connection), { force: true });
    await this.connections.remove(connection);
  }

  async remedy(known: Connection, role: Role, remedy: Remedy, secret = ''): Promise<void> {
    const manages = remedy === 'ask-control' || (role === 'operator' && known.roles.includes(role));
    const connection = manages ? { ...known, asksControl: true } : known;
    if (remedy === 'ask-control') await this.connections.save(connection);
    if (remedy === 'reset-identity') await this.resetIdentity(connection);
    if (remedy === 'clear-token') {
      // Whichever was sent: the device's token if there is one, else the shared one.
      await this.drop(connection, (await this.secret(connection, role)) ? role : 'shared');
      await this.connections.save({ ...connection, roles: connection.roles.filter((held) => held !== role) });
    }
    if (remedy === 'shared-token') await this.keep(connection, 'shared', readSecret(secret));
    if (remedy === 'bearer-key')
      await this.keep(connection, 'bearer', readSecret(secret).replace(/^Bearer +/i, ''));
  }
}

function secretName(endpoint: string, kind: SecretKind): string {
  return `${endpoint}.${kind}-token`;
}

function readSecret(typed: string): string {
  const secret = typed.trim();
  if (/^[ -~]{1,4096}$/.test(secret)) return secret;
  throw new ClawdiaError(
    'USAGE',
    'That token is empty, or holds characters that a token cannot.',
    'Copy it again.',
  );
}
