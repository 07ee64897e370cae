import { hostname } from 'node:os';
import { bootTag } from '../../platform/process/boot';
import { ClawdiaError, hasCode, isCutOff } from '../../protocol/errors';
import { keyField } from '../../protocol/fields';
import { isLoopbackHost } from '../../protocol/pairing/address';
import { checkWords } from '../../protocol/pairing/check-words';
import { type Role, union } from '../../protocol/records/scopes';
import { AGENT_SURFACE, type Surface } from '../../protocol/records/surface';
import { shellWord } from '../../protocol/text/text';
import { EXTENSION, PROTOCOL, VERSION } from '../../protocol/version';
import type { Challenge } from '../../protocol/wire/frames';
import { connectProofs } from '../../protocol/wire/proofs';
import { badReply, parseReply } from '../../protocol/wire/replies';
import { type Identity, LOCAL } from '../../storage/keys/identity';
import { type Connection, movedTo } from '../profile/connections';
import type { Profile } from '../profile/profile';
import { type Opened, routeTo } from '../transport/route';
import { Control } from './control';

export interface DialOptions {
  role: Role;
  /** The kind of client, which the audit log records with each decision. */
  mode?: 'cli' | 'ui';
  /** Ask to join if this machine is not a member. As an operator, that asks for full control. */
  knock?: boolean;
  /**
   * Set for a command that manages the gateway. It then asks for control, if the user added the gateway in
   * order to manage it.
   */
  manages?: boolean;
  /**
   * Fail instead of connecting to an OpenClaw gateway that this machine has not joined, since OpenClaw treats
   * any unknown device's connection as a request to join.
   */
  neverAsk?: boolean;
  name?: string;
  bootstrapToken?: string;
  waitingOn?: string;
  /** Pin the gateway's key even though a certificate authority vouches for it. */
  pinAnyway?: boolean;
  signal?: AbortSignal;
}

export interface Dialled {
  control: Control;
  /** The connection, updated with whatever this handshake pinned. */
  connection: Connection;
  /** Absent when no device key was used: on the owner's socket, or with the shared token alone. */
  identity?: Identity;
  token?: string;
}

/** OpenClaw sends its nodes commands, not sessions. */
const OPENCLAW_SURFACE: Surface = { caps: ['system'], commands: ['system.which'] };

/**
 * Connects in a role with whichever credential this machine has for that gateway, and saves any new token
 * that is issued.
 */
export async function dial(profile: Profile, connection: Connection, options: DialOptions): Promise<Dialled> {
  const { role } = options;
  if (connection.endpoint === LOCAL && role === 'operator')
    return new Attempt(profile, connection, options).run();
  const [token, shared] = [
    await profile.secret(connection, role),
    await profile.secret(connection, 'shared'),
  ];
  const attempt = async (known: Connection, deviceToken: string | undefined) => {
    const identity = await profile.identities.loadOrCreate(known.endpoint);
    return new Attempt(profile, known, options, { identity, deviceToken, shared }).run();
  };

  let dialled: Dialled;
  try {
    dialled = await attempt(connection, token);
  } catch (error) {
    // A member's signature gets it a new token. That is needed when the token has expired, as after a month
    // offline, and on the gateway's own machine, which stays a member when the signing key is rotated.
    const isRenewable =
      error instanceof ClawdiaError &&
      (error.details.authReason === 'token_expired' ||
        (connection.endpoint === LOCAL && /^AUTH_.*TOKEN_MISMATCH$/.test(error.code)));
    if (!token || !isRenewable) throw error;
    await profile.drop(connection, role);
    return dial(profile, connection, options);
  }
  const issued = dialled.control.hello.auth?.deviceToken;
  if (issued && issued !== token) await profile.keep(connection, role, issued);
  if (token || !issued) return { ...dialled, token: issued ?? token };
  dialled.control.close();
  return { ...(await attempt(dialled.connection, issued)), token: issued };
}

/**
 * Saves what a gateway has shown of itself. The owner's key is pinned on first use, and a different one is
 * refused from then on.
 */
export async function learn(
  profile: Profile,
  connection: Connection,
  seen: Partial<Connection>,
): Promise<Connection> {
  if (connection.endpoint === LOCAL) return { ...connection, ownerKey: seen.ownerKey };
  if (connection.ownerKey && seen.ownerKey && seen.ownerKey !== connection.ownerKey) {
    throw new ClawdiaError(
      'OWNER_CHANGED',
      'The gateway names another owner than the one this machine pinned.',
      `Only if you know that it was set up afresh: run \`clawdia connections remove ${shellWord(connection.name)}\`, then join again.`,
    );
  }
  const here = movedTo(connection, seen.url ?? connection.url);
  const key = here.key ?? seen.key;
  const next: Connection = {
    ...here,
    key,
    addresses: key === seen.key ? seen.addresses : connection.addresses,
    product: connection.product ?? seen.product,
    pin: here.moved ? connection.pin : (seen.pin ?? connection.pin),
    joinedAs: seen.joinedAs ?? connection.joinedAs,
    ownerKey: connection.ownerKey ?? seen.ownerKey,
    roles: union(connection.roles, seen.roles ?? []),
  };
  if (next.provisional) return next;
  const saved = profile.connections.saved(next.endpoint);
  const facts = (of?: Connection) =>
    JSON.stringify([of?.product, of?.pin, of?.joinedAs, of?.ownerKey, of?.roles, of?.asksControl]);
  const place = (of?: Connection) => JSON.stringify([of?.url, of?.key, of?.addresses]);
  if (facts(saved) !== facts(next)) await profile.connections.save(next);
  else if (place(saved) !== place(next))
    await profile.ifWritable('The gateway’s address', () => profile.connections.save(next));
  return next;
}

export function notPaired({ url, ssh }: Connection, role: Role): ClawdiaError {
  const join = `clawdia join ${shellWord(url)}${ssh ? ` --ssh ${ssh}` : ''}`;
  return new ClawdiaError(
    'DEVICE_NOT_PAIRED',
    role === 'node'
      ? 'This machine is not paired with the gateway.'
      : 'This machine may not manage that gateway.',
    role === 'node' ? `Run \`${join}\`.` : `To ask for full control of it, run \`${join} --operator\`.`,
  );
}

/** One handshake. */
class Attempt {
  private seen: Partial<Connection> = {};
  private proved = false;

  constructor(
    private readonly profile: Profile,
    private readonly connection: Connection,
    private readonly options: DialOptions,
    private readonly held: { identity?: Identity; deviceToken?: string; shared?: string } = {},
  ) {}

  async run(): Promise<Dialled> {
    const { profile, options, held } = this;
    const sendsSecret = Boolean(held.deviceToken ?? options.bootstrapToken ?? held.shared);
    const route = await routeTo(profile, this.connection, { sendsSecret, signal: options.signal });
    const control = await Control.open(route, profile.clock, (challenge, opened) =>
      this.answer(challenge, opened),
    ).catch(async (error) => {
      const wasMember = this.connection.roles.includes(options.role) || hasCode(error, 'DEVICE_REVOKED');
      if (wasMember && isCutOff(error) && error.details.authReason !== 'token_expired')
        profile.dropCopy(this.connection);
      if (hasCode(error, 'DEVICE_NOT_PAIRED')) throw notPaired(this.connection, options.role);
      throw hasCode(error, 'PAIRING_REQUIRED') ? await this.waiting(error) : error;
    });
    try {
      if (this.seen.product === 'clawdia' && !control.hello.clawdia)
        throw badReply('its hello is not that of a Clawdia gateway');
      const roles = this.proved ? [options.role] : [];
      const connection = await learn(profile, this.connection, {
        ...this.seen,
        ...control.hello.clawdia?.whereabouts,
        roles,
        ownerKey: control.hello.clawdia?.ownerKey,
      });
      return { control, connection, identity: this.proved ? held.identity : undefined };
    } catch (error) {
      control.close();
      throw error;
    }
  }

  /**
   * Builds the "not approved yet" error. The gateway is pinned first, so that the check words shown are those
   * of the gateway that this machine will go on to trust.
   */
  private async waiting({ details }: ClawdiaError): Promise<ClawdiaError> {
    const ownerKey = parseReply(keyField.optional(), details.ownerKey, 'owner’s key');
    const connection = await learn(this.profile, this.connection, { ...this.seen, ownerKey });
    // The id goes into a command that a person will paste, so it must be nothing but an id.
    const requestId = /^[\w-]{1,64}$/.test(String(details.requestId)) ? String(details.requestId) : 'REQUEST';
    const command = `${this.seen.product} devices approve ${requestId}`;
    const words =
      this.seen.product === 'clawdia' && this.held.identity
        ? checkWords(this.held.identity, connection.ownerKey)
        : undefined;
    const asked = this.options.role === 'operator' ? ' It has asked for full control of the gateway.' : '';
    const message = `This machine is not approved yet.${asked}${words ? ` Its check words are: ${words}.` : ''}`;
    return new ClawdiaError('PAIRING_REQUIRED', message, `On the gateway’s machine, run: ${command}`, {
      requestId,
      command,
      checkWords: words,
    });
  }

  private answer({ nonce, ts, capabilities }: Challenge, opened: Opened): object {
    const {
      role,
      mode = 'cli',
      name = this.connection.joinedAs ?? hostname(),
      knock = false,
      manages = false,
      neverAsk,
      waitingOn,
      bootstrapToken,
      pinAnyway,
    } = this.options;
    const { identity, deviceToken, shared } = this.held;
    const ours = capabilities.includes(EXTENSION);
    const pinned = pinAnyway || this.connection.pin ? opened.pin : opened.unvouchedPin;
    this.seen = {
      url: opened.url,
      product: ours ? 'clawdia' : 'openclaw',
      pin: pinned,
      joinedAs: this.options.name,
    };
    const auth = bootstrapToken && !deviceToken ? { bootstrapToken } : { token: deviceToken ?? shared };
    if (!ours) this.checkOtherProduct(Boolean(auth.token ?? auth.bootstrapToken));

    const kind =
      role === 'node'
        ? { id: 'node-host', mode: 'node' }
        : { id: mode === 'cli' ? 'cli' : 'gateway-client', mode };
    const params = {
      minProtocol: PROTOCOL.min,
      maxProtocol: PROTOCOL.max,
      client: { ...kind, version: VERSION, platform: process.platform, displayName: name },
      role,
      scopes: role === 'operator' ? ['operator.admin'] : [],
      ...(role === 'node' && (ours ? AGENT_SURFACE : OPENCLAW_SURFACE)),
      auth,
    };
    // The shared token is enough for an operator, with no device key: always on a Clawdia gateway, and on
    // OpenClaw only for a CLI on loopback.
    const enough = ours || (mode === 'cli' && isLoopbackHost(new URL(this.connection.url).hostname));
    const tokenAlone = role === 'operator' && shared && !deviceToken && !knock && enough;
    if (!identity || tokenAlone) return params;

    this.proved = true;
    const { roles, asksControl = false } = this.connection;
    const asks = knock || (manages && asksControl && !roles.includes(role));
    if (!ours && neverAsk && !deviceToken && !roles.includes(role)) throw notPaired(this.connection, role);
    const clawdia = ours
      ? {
          ageRecipient: identity.ageRecipient,
          pin: opened.unvouchedPin,
          knock: asks,
          waitingOn,
        }
      : undefined;
    const device = { id: identity.deviceId, publicKey: identity.publicKey, signedAt: ts, nonce };
    // For OpenClaw, the last proof is the v2 form, which both of its generations accept.
    const proof = connectProofs({ ...params, clawdia }, device).at(-1) ?? '';
    const boot = ours ? bootTag(identity.deviceId) : undefined;
    return { ...params, clawdia, boot, device: { ...device, signature: identity.sign(proof) } };
  }

  /**
   * Guards against a downgrade when the challenge lacks Clawdia's extension. A known Clawdia gateway is
   * refused, and the plain OpenClaw proof is signed only together with a token, so a relay gains nothing by
   * hiding the extension.
   */
  private checkOtherProduct(hasToken: boolean): void {
    if (this.connection.product === 'clawdia') {
      throw new ClawdiaError(
        'PROTOCOL_MISMATCH',
        'This was a Clawdia gateway, and something else now answers at its address.',
        'Find out what it is. `clawdia connections remove` forgets the old one.',
      );
    }
    if (hasToken) return;
    throw new ClawdiaError(
      'AUTH_TOKEN_MISSING',
      'This OpenClaw gateway needs its shared token.',
      'Give it on standard input with `--token -`, or use an oc-pair:// link.',
    );
  }
}
