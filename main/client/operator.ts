import { randomUUID } from 'node:crypto';
import { LOCAL } from '../platform/identity';
import { checkWords, sameWords, wordsDiffer } from '../protocol/check-words';
import { ClawdiaError } from '../protocol/errors';
import { TIMES } from '../protocol/limits';
import type { Api, MethodName, ParamsOf, ResultOf } from '../protocol/methods/table';
import { startProof } from '../protocol/proofs';
import type { Role } from '../protocol/scopes';
import { shellWord } from '../protocol/text';
import type { Card, Inbox } from '../protocol/views';
import type { Progress } from '../vault/owner/change';
import { type Connection, joinedOnlyAsNode } from './connections';
import type { Control } from './control';
import { type Dialled, type DialOptions, dial } from './dial';
import { callOpenClaw } from './openclaw';
import type { Profile } from './profile';
import type { Supervised } from './supervisor';
import type { VaultClient } from './vault';

/**
 * The one client of the tray and the CLI, for their own gateway and for remote ones alike. Where this machine
 * is an owner of a remote vault, it signs here what a decision needs.
 */
export class Operator implements Api, Supervised {
  readonly control: Control;
  private vaultClient?: Promise<VaultClient>;

  private constructor(
    private readonly profile: Profile,
    readonly dialled: Dialled,
  ) {
    this.control = dialled.control;
  }

  /** With the role `node`, it can do only what a member may: read the vault. */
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

  /** The role in which to read the vault, or to ask how things stand. */
  static memberRole(connection: Connection): Role {
    return joinedOnlyAsNode(connection) ? 'node' : 'operator';
  }

  get connection(): Connection {
    return this.dialled.connection;
  }

  get closed(): Promise<ClawdiaError> {
    return this.control.closed;
  }

  close(): void {
    this.control.close();
  }

  async call<Name extends MethodName>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>> {
    if (this.connection.product === 'openclaw')
      return callOpenClaw(this.control, name, params) as Promise<ResultOf<Name>>;
    const result: unknown = await this.control.call(name, params);
    if (name === 'requests.find') this.ownWords(result as Card);
    if (name === 'requests.list') for (const card of (result as Inbox).cards) this.ownWords(card);
    return result as ResultOf<Name>;
  }

  /** The words for a device's keys and the owner's key that this machine has pinned. */
  wordsFor(device: { publicKey?: string; ageRecipient?: string }): string | undefined {
    return checkWords(device, this.connection.ownerKey);
  }

  vault(): Promise<VaultClient> {
    this.vaultClient ??= import('./vault').then(({ VaultClient }) =>
      VaultClient.open(this.profile, this.dialled),
    );
    return this.vaultClient.catch((error) => {
      this.vaultClient = undefined;
      throw error;
    });
  }

  /** `shown` is what the person compared. If the request's keys no longer give those words, nothing is signed. */
  async approve(card: Card, collections = card.collections, shown = card.checkWords) {
    const { requestId, deviceId, ageRecipient } = card;
    if (shown !== undefined && !sameWords(shown, card.checkWords)) throw wordsDiffer();
    if (card.kind === 'node') return this.call('node.pair.approve', { requestId });
    if (this.connection.product === 'openclaw') return this.call('device.pair.approve', { requestId });
    const params = { requestId, collections, checkWords: card.checkWords };
    const vault = ageRecipient && collections?.length ? await this.remoteOwner() : undefined;
    if (!vault || !ageRecipient) return this.call('device.pair.approve', params);
    return vault.signed(
      (change) => change.grant({ recipient: ageRecipient, kind: 'device', deviceId }, collections ?? []),
      (commit) => this.call('device.pair.approve', { ...params, commit }),
    );
  }

  reject({ kind, requestId }: Pick<Card, 'kind' | 'requestId'>) {
    return this.call(kind === 'node' ? 'node.pair.reject' : 'device.pair.reject', { requestId });
  }

  /** Cuts the device off and, where the gateway cannot, re-keys from here. */
  async revoke(deviceId: string, onProgress?: Progress): Promise<{ deviceId: string; rekeyDue: boolean }> {
    const removed = await this.call('device.pair.remove', { deviceId });
    const vault = deviceId === this.dialled.identity?.deviceId ? undefined : await this.remoteOwner();
    if (!vault) return { deviceId, rekeyDue: removed.rekeyDue === true };
    await vault.rekey([deviceId], onProgress);
    return { deviceId, rekeyDue: false };
  }

  /** This machine signs the start if it is an owner. If not, the gateway does, where it holds an owner's key. */
  async startSession(work: ParamsOf<'sessions.start'>) {
    const { identity } = this.dialled;
    const isPinnedOwner = identity?.publicKey === this.connection.ownerKey;
    if (!identity || !(isPinnedOwner || (await this.remoteOwner()))) return this.call('sessions.start', work);
    const { harness, prompt, requires, timeoutMs = TIMES.session } = work;
    const { deviceId, linkNonce } = await this.call('sessions.choose', {
      harness,
      requires,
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
      startProof({ sessionId, deviceId, linkNonce, harness, prompt, timeoutMs }),
    );
    return this.call('sessions.start', {
      ...work,
      sessionId,
      deviceId,
      timeoutMs,
      signed: { key: identity.publicKey, signature },
    });
  }

  /** This machine's own gateway holds the same keys, and signs for itself. */
  private async remoteOwner(): Promise<VaultClient | undefined> {
    if (
      this.connection.endpoint === LOCAL ||
      !this.dialled.identity ||
      this.control.hello.clawdia?.mode !== 'full'
    )
      return undefined;
    const vault = await this.vault();
    return (await vault.isOwner()) ? vault : undefined;
  }

  private ownWords(card: Card): void {
    card.checkWords = card.kind === 'device' ? this.wordsFor(card) : undefined;
  }
}
