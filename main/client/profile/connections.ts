import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import type { Environment } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { keyField, labelField } from '../../protocol/fields';
import { LIMITS } from '../../protocol/limits';
import { endpointOf, gatewayUrl } from '../../protocol/pairing/address';
import { addressField, tunnelNameIn } from '../../protocol/pairing/gateway-addresses';
import { ROLES } from '../../protocol/records/scopes';
import { sshHostField } from '../../protocol/records/settings';
import { label } from '../../protocol/text/text';
import { decodeText } from '../../storage/files/decode';
import { JsonFile } from '../../storage/files/json-file';
import { LOCAL } from '../../storage/keys/identity';

const connectionSchema = z
  .object({
    /**
     * The name under which this gateway's keys and tokens are kept. It comes from the first address, and
     * never changes.
     */
    endpoint: z.string(),
    name: labelField,
    /** The address that worked last. */
    url: z.string(),
    /** The SSH host through which `url` is reached, as that host's own loopback. */
    ssh: sshHostField.optional(),
    pin: keyField.optional(),
    /** The gateway's own key, which differs from `pin` where a proxy ends TLS. */
    key: keyField.optional(),
    /** Where the gateway has said that it can be reached. */
    addresses: z.array(addressField).optional(),
    /** The addresses that worked before `url`, newest first. */
    earlier: z.array(addressField).optional(),
    /**
     * True once the gateway has left the address that it was added at. It must then prove `key` at every
     * address.
     */
    moved: z.boolean().optional(),
    /** The name under which this machine joined, where that is not its host name. */
    joinedAs: labelField.optional(),
    ownerKey: z.string().optional(),
    /**
     * Set once the gateway has answered. From then on, an unknown certificate is not trusted on first use.
     */
    product: z.enum(['clawdia', 'openclaw']).optional(),
    /** The roles in which this machine has been admitted. */
    roles: z.array(z.enum(ROLES)).default([]),
    /** True where the user set out to manage this gateway, and false where they only set out to join it. */
    asksControl: z.boolean().optional(),
  })
  // Secrets are kept by endpoint, so an edited address must not inherit them.
  .refine(
    (connection) => (connection.moved ? connection.key : isHome(connection, connection.url)),
    'its endpoint is not that of its url. `clawdia connections move` changes an address',
  );
export type Connection = z.output<typeof connectionSchema> & {
  /**
   * Set while the gateway is not yet trusted, as during `recover`. Nothing that it says is saved meanwhile.
   */
  provisional?: boolean;
};

function endpointIn(url: string, ssh: string | undefined): string | undefined {
  try {
    return endpointOf(gatewayUrl(url), ssh);
  } catch {
    return undefined;
  }
}

/**
 * True if `url` is the address that the connection was added at. The suffix (such as `.2`) that marks a
 * second gateway at one address is ignored.
 */
export function isHome({ endpoint, ssh }: { endpoint: string; ssh?: string }, url: string): boolean {
  return endpoint.replace(/(_\d+)\.\d+$/, '$1') === endpointIn(url, ssh);
}

/**
 * A Clawdia gateway's identity key. A connection saved by an older release has only `pin`, which is the same
 * key unless a proxy terminates TLS.
 */
export function keyOf({ product, key, pin }: Connection): string | undefined {
  return product === 'clawdia' ? (key ?? pin) : undefined;
}

/**
 * The key by which to search for a gateway that may have moved. Undefined for an SSH tunnel or plain HTTP on
 * loopback: those were chosen to stay off the network, so no other address is tried.
 */
export function searchKey(connection: Connection): string | undefined {
  return !connection.ssh && connection.url.startsWith('https:') ? keyOf(connection) : undefined;
}

export function movedTo(connection: Connection, url: string): Connection {
  if (url === connection.url) return connection;
  const before = [connection.url, ...(connection.earlier ?? [])].filter(
    (address) => address !== url && !connection.ssh && addressField.safeParse(address).success,
  );
  const earlier = before.filter(
    (address, index) => index < LIMITS.earlierAddresses || isHome(connection, address),
  );
  return { ...connection, url, earlier, key: keyOf(connection), moved: true };
}

const fileSchema = z.object({ current: z.string().optional(), gateways: z.array(connectionSchema) });

/** The gateway of this state directory, reached over the owner's socket. */
export const EMBEDDED: Connection = {
  endpoint: LOCAL,
  name: 'This machine',
  url: 'http://localhost',
  product: 'clawdia',
  roles: ['node', 'operator'],
};

export function joinedOnlyAsNode({ roles }: Connection): boolean {
  return roles.join() === 'node';
}

/** The gateways that this machine knows: `connections.json`. */
export class Connections {
  private readonly file: JsonFile<z.output<typeof fileSchema>>;

  constructor(private readonly stateDir: string) {
    this.file = new JsonFile(join(stateDir, 'connections.json'), fileSchema, {
      newest: 2,
      // Version 1 is written whenever every endpoint follows from its address, so that an older Clawdia on
      // this machine can still read the file.
      of: ({ gateways }) =>
        gateways.every((one) => !one.moved && one.endpoint === endpointIn(one.url, one.ssh)) ? 1 : 2,
    });
  }

  get hasEmbedded(): boolean {
    return existsSync(join(this.stateDir, 'gateway.json'));
  }

  remotes(): Connection[] {
    return this.file.read()?.gateways ?? [];
  }

  saved(endpoint: string): Connection | undefined {
    return this.remotes().find((connection) => connection.endpoint === endpoint);
  }

  /** A connection as it is saved now, which a dial or another process may have changed. */
  latest(connection: Connection): Connection {
    return this.saved(connection.endpoint) ?? connection;
  }

  /** Every connection, with this machine's embedded gateway first. */
  all(): Connection[] {
    return [EMBEDDED, ...this.remotes()];
  }

  /**
   * The default gateway for commands. It is one that the user chose or joined, never one that a `.env` file
   * added, and otherwise the embedded one.
   */
  current(): Connection {
    const { current, gateways = [] } = this.file.read() ?? {};
    return gateways.find(({ endpoint }) => endpoint === current) ?? EMBEDDED;
  }

  /** After joining or adding a gateway: it becomes the current one, unless this machine uses its own. */
  async prefer(connection: Connection, usesOwn = this.hasEmbedded): Promise<void> {
    if (!usesOwn && this.current().endpoint !== connection.endpoint) await this.use(connection);
  }

  /** What is known of the gateway at an address, or a fresh entry that is not saved yet. */
  at(url: string, ssh?: string): Connection {
    if (ssh !== undefined && !sshHostField.safeParse(ssh).success) {
      throw new ClawdiaError(
        'USAGE',
        `"${label(ssh)}" is not an SSH host.`,
        'Give a host, an alias or user@host.',
      );
    }
    const place = endpointOf(url, ssh);
    const remotes = this.remotes();
    const known = remotes.find((one) => endpointIn(one.url, one.ssh) === place);
    if (known?.product) return known;
    let endpoint = known?.endpoint ?? place;
    for (let count = 2; !known && remotes.some((one) => one.endpoint === endpoint); count++)
      endpoint = `${place}.${count}`;
    const name = `${ssh ?? tunnelNameIn(new URL(url).host) ?? new URL(url).host}${endpoint.slice(place.length).replace('.', '-')}`;
    return { name, ...known, endpoint, url, ssh, roles: [] };
  }

  /**
   * Like `at`, but also matches a joined gateway's other and earlier addresses, so that a script with an old
   * address still works after a move.
   */
  reachedBy(url: string): Connection {
    const there = this.at(url);
    const elsewhere = (one: Connection) =>
      one.roles.length > 0 && (isHome(one, url) || [one.addresses, one.earlier].flat().includes(url));
    return there.product ? there : (this.remotes().find(elsewhere) ?? there);
  }

  /** By name, endpoint or address. */
  find(typed: string): Connection {
    const all = this.all();
    const named = all.filter(({ name }) => name.toLowerCase() === typed.toLowerCase());
    const known =
      all.find(({ endpoint }) => endpoint === typed) ?? (named.length === 1 ? named[0] : undefined);
    if (known) return known;
    if (/[:.]/.test(typed)) return this.reachedBy(gatewayUrl(typed));
    throw new ClawdiaError(
      'NOT_FOUND',
      `No one gateway is called "${label(typed)}".`,
      '`clawdia connections` lists them.',
    );
  }

  async save(connection: Connection): Promise<void> {
    if (connection.endpoint === LOCAL) return;
    await this.file.update((now = { gateways: [] }) => {
      const known = now.gateways.some(({ endpoint }) => endpoint === connection.endpoint);
      const gateways = now.gateways.map((other) =>
        other.endpoint === connection.endpoint ? connection : other,
      );
      return { ...now, gateways: known ? gateways : [...gateways, connection] };
    });
  }

  async use({ endpoint }: Connection): Promise<void> {
    await this.file.update((now = { gateways: [] }) => ({ ...now, current: endpoint }));
  }

  async remove({ endpoint }: Connection): Promise<void> {
    await this.file.update((now = { gateways: [] }) => ({
      current: now.current === endpoint ? undefined : now.current,
      gateways: now.gateways.filter((other) => other.endpoint !== endpoint),
    }));
  }
}

/**
 * The gateway named by the environment or, failing that, by a `.env` file in `directory`. The address and the
 * token always come from the same source, so that a file in some checkout cannot have the user's token sent
 * to its own address.
 */
export function gatewayFromEnvironment(
  env: Environment,
  directory?: string,
): { url: string; token?: string } | undefined {
  const read = (source: Environment) => {
    const url = source.CLAWDIA_GATEWAY_URL || source.OPENCLAW_GATEWAY_URL;
    return url
      ? {
          url: gatewayUrl(url),
          token: source.CLAWDIA_GATEWAY_TOKEN || source.OPENCLAW_GATEWAY_TOKEN || undefined,
        }
      : undefined;
  };
  return read(env) ?? (directory ? read(dotEnvIn(directory)) : undefined);
}

/**
 * Reads a directory's `.env` file. It usually belongs to another program, so anything unreadable is ignored.
 */
function dotEnvIn(directory: string): Environment {
  let bytes: Buffer;
  try {
    bytes = readFileSync(join(directory, '.env'));
  } catch {
    return {};
  }
  const { parse }: typeof import('dotenv') = require('dotenv');
  try {
    return parse(decodeText(bytes));
  } catch {
    return parse(bytes);
  }
}

/**
 * Whether a `.env` file may choose the gateway for this group of commands. Any checkout can hold such a file, so
 * it may choose which gateway is inspected and managed, but not which one is given secrets, supplies them, or
 * sends this machine work.
 */
export function heedsDotEnv(group: string): boolean {
  return ['devices', 'nodes', 'status', 'connections', 'audit', 'doctor'].includes(group);
}
