import type { Supervised } from '../../platform/network/supervisor';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import type { Api, MethodName, ParamsOf, ResultOf } from '../../protocol/methods/table';
import { checkWords } from '../../protocol/pairing/check-words';
import type { Role } from '../../protocol/records/scopes';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import type { Card } from '../../protocol/records/views';
import { shellWord } from '../../protocol/text/text';
import { LOCAL } from '../../storage/keys/identity';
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
 * It connects, and holds each reply against what was asked and what this machine has pinned, so that a gateway
 * cannot pass one device, request or invite off as another. What an owner does with it is in `../owner/`.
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
    readonly profile: Profile,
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
  get hasOwnKeys(): boolean {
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

  /** The check words of a request, if it is of a kind that has them. */
  wordsOn(card: Card): string | undefined {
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
