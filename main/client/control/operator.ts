import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { Supervised } from '../../platform/network/supervisor';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import type { Api, MethodName, ParamsOf, ResultOf } from '../../protocol/methods/table';
import { checkWords, sameWords, wordsDiffer } from '../../protocol/pairing/check-words';
import { withUsual } from '../../protocol/records/access';
import type { Role } from '../../protocol/records/scopes';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import type { Card } from '../../protocol/records/views';
import { unlessEmpty } from '../../protocol/text/groups';
import { shellWord } from '../../protocol/text/text';
import { startProof } from '../../protocol/wire/proofs';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { LOCAL } from '../../storage/keys/identity';
import type { Progress } from '../../vault/owner/change';
import type { VaultClient } from '../owner/secrets';
import { type Connection, joinedOnlyAsNode } from '../profile/connections';
import type { Profile } from '../profile/profile';
import {
  checkCard,
  checkFoundCard,
  checkFoundDevice,
  checkFoundMaker,
  checkInvite,
  checkSignInLink,
} from './checked-replies';
import type { Control } from './control';
import { type Dialled, type DialOptions, dial } from './handshake';
import { callOpenClaw } from './openclaw';

type Checked = { [Name in MethodName]?: (params: ParamsOf<Name>) => Promise<ResultOf<Name>> };

/**
 * The gateway client that the tray and the CLI both use, for this machine's own gateway and for remote ones.
 * If this machine is an owner of a remote vault, the client also signs the vault changes that an approval or
 * a revocation needs.
 */
export class Operator implements Api, Supervised {
  readonly control: Control;
  private vaultClient?: Promise<VaultClient>;
  private readonly checked: Checked = {
    'requests.list': async (params) => {
      const inbox = await this.control.call('requests.list', params);
      return { ...inbox, cards: await this.ownCards(inbox.cards) };
    },
    'requests.find': async (params) => {
      const found = await this.control.call('requests.find', params);
      checkFoundCard(found, params.id);
      const [card = found] = await this.ownCards([found]);
      return card;
    },
    'devices.find': async (params) => {
      const device = await this.control.call('devices.find', params);
      checkFoundDevice(device, params.id);
      return device;
    },
    'devices.added': async (params) => {
      const maker = await this.control.call('devices.added', params);
      checkFoundMaker(maker, params.id);
      return maker;
    },
    'invites.create': async (params) => {
      const isOld = this.control.supports('use') && !this.control.supports('protection');
      const offer = isOld
        ? await (await import('../owner/approval')).withHalves(
            await this.vault().catch(() => undefined),
            params,
          )
        : params;
      const invite = await this.control.call('invites.create', offer);
      if (this.isRemote) checkInvite(invite, this.connection);
      return {
        ...invite,
        install: await (await import('../joining/install-line')).ownInstallLine(this.control, invite.link),
      };
    },
    'browsers.invite': async (params) => {
      const signIn = await this.control.call('browsers.invite', params);
      if (this.isRemote) checkSignInLink(signIn.link);
      return signIn;
    },
    'vault.recipients': async (params) =>
      this.hasOwnKeys
        ? (await import('../owner/reports')).verifiedRecipients(this.control, await this.vault())
        : this.control.call('vault.recipients', params),
    'vault.exposed': async (params) =>
      this.hasOwnKeys
        ? (await import('../owner/reports')).verifiedExposures(
            this.control,
            await this.vault(),
            params.deviceId,
          )
        : this.control.call('vault.exposed', params),
  };

  private constructor(
    private readonly profile: Profile,
    readonly dialled: Dialled,
  ) {
    this.control = dialled.control;
  }

  /**
   * Connects as an operator by default. With the role `node`, the client can do only what a member may: read
   * the vault.
   */
  static async connect(
    profile: Profile,
    connection: Connection,
    options: Partial<DialOptions> = {},
  ): Promise<Operator> {
    const { role = 'operator' } = options;
    const onlyNode = connection.product === 'clawdia' && joinedOnlyAsNode(connection);
    if (role === 'operator' && onlyNode && !options.knock && !(await profile.secret(connection, 'shared'))) {
      const hint = `Do this on the owner’s machine, or ask for the right with \`clawdia join ${shellWord(connection.url)} --operator\`.`;
      throw new ClawdiaError(
        'FORBIDDEN',
        'This machine joined that gateway as a node, and may not manage it.',
        hint,
      );
    }
    return new Operator(profile, await dial(profile, connection, { ...options, role }));
  }

  /**
   * Connects in whichever role this machine has, for what any member may do. It never asks for control. With
   * `knock`, a machine that turns out to have no role asks to join as a node.
   */
  static async asMember(
    profile: Profile,
    connection: Connection,
    knock = false,
    signal?: AbortSignal,
  ): Promise<Operator> {
    const role = await Operator.roleOfMember(profile, connection);
    const isStranger = (error: unknown) => hasCode(error, 'DEVICE_NOT_PAIRED', 'DEVICE_REVOKED');
    try {
      return await Operator.connect(profile, connection, { role, neverAsk: true, signal });
    } catch (error) {
      if (!isStranger(error)) throw error;
      // The saved roles may be stale, after a join that was interrupted or that followed a revocation. So the
      // other role is tried too.
      const other = role === 'node' ? 'operator' : 'node';
      const mayHoldOther = connection.product === 'clawdia' && !joinedOnlyAsNode(connection);
      const dialled =
        mayHoldOther && (await dial(profile, connection, { role: other }).catch(() => undefined));
      if (dialled)
        return new Operator(profile, {
          ...dialled,
          connection: await profile.dropRole(dialled.connection, role),
        });
      if (!knock) throw error;
      return Operator.connect(profile, connection, { role: 'node', knock });
    }
  }

  /**
   * Like `memberRole`, but a machine with no role yet connects as an operator only if it has the shared
   * token.
   */
  static async roleOfMember(profile: Profile, connection: Connection): Promise<Role> {
    if (connection.roles.length > 0) return Operator.memberRole(connection);
    return (await profile.secret(connection, 'shared')) && connection.asksControl !== false
      ? 'operator'
      : 'node';
  }

  /** The role in which to read the vault or the gateway's status. */
  static memberRole(connection: Connection): Role {
    return joinedOnlyAsNode(connection) ? 'node' : 'operator';
  }

  get connection(): Connection {
    return this.dialled.connection;
  }

  get isRemote(): boolean {
    return this.connection.endpoint !== LOCAL;
  }

  /**
   * True if this client can verify and sign with a device key that the gateway lacks. This machine's own
   * gateway holds the same keys, and a login by shared token has none.
   */
  private get hasOwnKeys(): boolean {
    return this.isRemote && this.dialled.identity !== undefined && this.connection.product === 'clawdia';
  }

  get closed(): Promise<ClawdiaError> {
    return this.control.closed;
  }

  answers(waitMs: number): Promise<boolean> {
    return this.control.answers(waitMs);
  }

  close(): void {
    this.control.close();
  }

  /**
   * Calls a method. A remote gateway is not trusted, so replies are also checked against what this machine
   * knows.
   */
  async call<Name extends MethodName>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>> {
    if (this.connection.product === 'openclaw')
      return callOpenClaw(this.control, name, params) as Promise<ResultOf<Name>>;
    const call = this.checked[name] ?? ((given: ParamsOf<Name>) => this.control.call(name, given));
    return call(params);
  }

  /** The check words, computed here from a device's keys and the owner key that this machine has pinned. */
  wordsFor(device: { publicKey?: string; ageRecipient?: string }): string | undefined {
    return checkWords(device, this.connection.ownerKey);
  }

  vault(): Promise<VaultClient> {
    this.vaultClient ??= import('../owner/secrets').then(({ VaultClient }) =>
      VaultClient.open(this.profile, this.dialled),
    );
    return this.vaultClient.catch((error) => {
      this.vaultClient = undefined;
      throw error;
    });
  }

  /**
   * Approves a request. `shown` is the check words that the person compared: if the request's keys no longer
   * give those words, nothing is signed.
   */
  async approve(card: Card, collections?: string[], shown = card.checkWords, use?: string[]) {
    const { requestId } = card;
    const chosen = withUsual(
      { collections, use },
      { collections: card.collections ?? [], use: card.use ?? [] },
    );
    if (chosen.use.length > 0 && !this.control.supports('use'))
      throw gatewayTooOld('let a machine use a key without reading it');
    checkCard(card);
    const words = this.wordsOn(card);
    if (shown === undefined ? words !== undefined : !sameWords(shown, words)) throw wordsDiffer();
    if (card.kind === 'node') return this.call('node.pair.approve', { requestId });
    if (this.connection.product === 'openclaw') return this.call('device.pair.approve', { requestId });
    const params = {
      requestId,
      collections: (collections ?? card.collections) && chosen.collections,
      use: unlessEmpty(chosen.use),
      checkWords: words,
    };
    const gives = card.ageRecipient && (chosen.collections.length + chosen.use.length > 0 || card.returning);
    const vault = gives ? await this.signerOfAccess() : undefined;
    return vault
      ? (await import('../owner/approval')).approveAndSign(this.control, vault, card, chosen, params)
      : this.call('device.pair.approve', params);
  }

  /** The vault client, if this machine is an owner and the gateway is remote or knows nothing of protected keys. */
  private async signerOfAccess(): Promise<VaultClient | undefined> {
    const { control } = this;
    if (this.isRemote || control.supports('protection') || !control.supports('use'))
      return this.remoteOwner();
    const vault = await this.vault().catch(() => undefined);
    return (await vault?.isOwner().catch(() => false)) ? vault : undefined;
  }

  /** Rejects a request. If it came from a member that was asking to come back, that member is revoked. */
  async reject({
    kind,
    requestId,
    deviceId,
    returning,
  }: Pick<Card, 'kind' | 'requestId' | 'deviceId' | 'returning'>) {
    if (kind === 'node') return this.call('node.pair.reject', { requestId });
    const result = await this.call('device.pair.reject', { requestId });
    if (returning && result.revoked) await this.rekeyWithout([deviceId], false);
    else if (returning || result.revoked)
      this.profile.warn(
        'The gateway’s answers differ on whether that machine was a member. See whether it is still in `clawdia vault recipients`.',
      );
    return result;
  }

  /** Cuts the device off and, where the gateway cannot, re-keys from here. */
  async revoke(deviceId: string, onProgress?: Progress) {
    const { rekeyDue = false, browsers } = await this.call('device.pair.remove', { deviceId });
    if (deviceId === this.dialled.identity?.deviceId) return { deviceId, rekeyDue, browsers };
    return { deviceId, rekeyDue: await this.rekeyWithout([deviceId], rekeyDue, onProgress), browsers };
  }

  /** Re-keys if this machine is an owner of a remote vault. Returns whether a re-key is still due. */
  async rekeyWithout(ids: string[], gatewaySaysDue: boolean, onProgress?: Progress): Promise<boolean> {
    const vault = await this.remoteOwner();
    if (!vault) return gatewaySaysDue || (await this.vaultIsWithheld());
    await vault.rekey(ids, onProgress);
    return (await this.control.call('vault.recipients', {})).cutOff.length > 0;
  }

  /**
   * Starts a session. This machine signs the start if it is an owner; otherwise the gateway does, if it holds
   * an owner key.
   */
  async startSession({ keepRunning: asked, ...given }: ParamsOf<'sessions.start'>) {
    if (asked && !this.control.offers('sessions.output')) throw gatewayTooOld('keep a session running');
    const keepRunning = asked || undefined;
    const work = { ...given, keepRunning };
    const { identity } = this.dialled;
    const isPinnedOwner = identity?.publicKey === this.connection.ownerKey;
    if (!identity || !(isPinnedOwner || (await this.remoteOwner()))) return this.call('sessions.start', work);
    const { harness, prompt, requires, timeoutMs = TIMES.session } = work;
    const { deviceId, linkNonce } = await this.call('sessions.choose', {
      harness,
      requires,
      keepRunning,
      deviceId: work.deviceId,
    });
    if (work.deviceId && deviceId !== work.deviceId)
      throw new ClawdiaError(
        'CONFLICT',
        'The gateway chose another machine than the one named.',
        'Nothing was signed.',
      );
    const sessionId = randomUUID();
    const signature = identity.sign(
      startProof({ sessionId, deviceId, linkNonce, harness, prompt, timeoutMs, keepRunning }),
    );
    return this.call('sessions.start', {
      ...work,
      sessionId,
      deviceId,
      timeoutMs,
      signed: { key: identity.publicKey, signature },
    });
  }

  /**
   * The vault client if this machine is an owner of a remote vault, and so must sign changes itself.
   * Otherwise undefined.
   */
  async remoteOwner(): Promise<VaultClient | undefined> {
    if (!this.hasOwnKeys) return undefined;
    const vault = await this.vault();
    const isOwner = await vault
      .isOwner()
      .catch((error) => (hasCode(error, 'MODE_DISABLED') ? false : Promise.reject(error)));
    return isOwner ? vault : undefined;
  }

  /** True where this machine has seen a vault that the gateway now says it does not serve. */
  private async vaultIsWithheld(): Promise<boolean> {
    if (!this.hasOwnKeys || !existsSync(this.profile.headPath(this.connection))) return false;
    return this.control.call('vault.log', { after: Number.MAX_SAFE_INTEGER }).then(
      () => false,
      () => true,
    );
  }

  private wordsOn(card: Card): string | undefined {
    return card.kind === 'device' && this.connection.product === 'clawdia' ? this.wordsFor(card) : undefined;
  }

  /**
   * Replaces each card's check words with ones computed here. If this machine would sign the grant, the
   * gateway's choice of collections is not trusted either: a newcomer is offered `default` at most, and a
   * returning member what the log gives it.
   */
  private async ownCards(cards: Card[]): Promise<Card[]> {
    const unusual = ({ returning, use, collections = [] }: Card) =>
      returning || use || collections.some((name) => name !== DEFAULT_COLLECTION);
    const vault = cards.some(unusual) ? await this.remoteOwner() : undefined;
    const usual = vault && (await (await import('../owner/approval')).usualBySignature(vault, cards));
    return cards.map((card, index) => {
      checkCard(card);
      return { ...card, checkWords: this.wordsOn(card), ...usual?.[index] };
    });
  }
}
