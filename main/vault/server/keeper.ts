import { type Device, type Devices, subjectOf } from '../../membership/devices';
import type { Clock } from '../../platform/clock';
import type { Identity } from '../../platform/identity';
import { Signal } from '../../platform/signal';
import { ClawdiaError } from '../../protocol/errors';
import { union } from '../../protocol/scopes';
import { type Commit, DEFAULT_COLLECTION, type Fetch } from '../../protocol/vault';
import type { Actor, Audit } from '../../storage/audit';
import type { Database, Transaction } from '../../storage/database';
import type { Settings } from '../../storage/settings';
import type { Operation } from '../format';
import { readBody } from '../log';
import { broken, Draft } from '../operations';
import type { Change } from '../owner/change';
import { nodePrimitives } from '../primitives';
import {
  isOwner,
  isSetUp,
  type Recipient,
  readableBy,
  requireCollection,
  signerWith,
  type VaultState,
} from '../state';
import { recordAccess } from './access-log';
import type { VaultStore } from './store';

interface Parts {
  database: Database;
  devices: Devices;
  settings: Settings;
  audit: Audit;
  clock: Clock;
  /** This machine's keys. A blind gateway has none. */
  local?: Identity;
  enabled: boolean;
}

/** Keeps the vault in step with membership, and signs for that itself where this machine is an owner. */
export class Keeper {
  readonly progress = new Signal<{ done: number; total: number }>();

  constructor(
    readonly store: VaultStore,
    private readonly parts: Parts,
  ) {}

  get enabled(): boolean {
    return this.parts.enabled;
  }

  get localDeviceId(): string | undefined {
    return this.parts.local?.deviceId;
  }

  /** This machine's keys, if they are an owner's. */
  get owner(): Identity | undefined {
    const { local, settings } = this.parts;
    if (!local) return undefined;
    const { state } = this.store;
    return (
      isSetUp(state)
        ? signerWith(state, local.publicKey)
        : settings.current.ownerKey === local.publicKey
    )
      ? local
      : undefined;
  }

  /** The device's row in the log. An age key alone proves nothing: anybody can claim one. */
  recipientOf(device: Device | undefined): Recipient | undefined {
    const recipient = this.store.state.recipients.get(device?.ageRecipient ?? '');
    return recipient?.deviceId === device?.deviceId ? recipient : undefined;
  }

  /** Recipients whose devices have been cut off, and whose keys still open the vault. */
  cutOff(state: VaultState = this.store.state): Recipient[] {
    return [...state.recipients.values()].filter(
      ({ deviceId }) => this.parts.devices.get(deviceId)?.revokedAtMs !== undefined,
    );
  }

  checkCollections(collections: string[]): void {
    for (const name of collections)
      if (name !== DEFAULT_COLLECTION) requireCollection(this.store.state, name);
  }

  checkNotLastOwner(device: Device): void {
    const recipient = this.recipientOf(device);
    if (!recipient || !isOwner(recipient)) return;
    const draft = new Draft(this.store.state);
    for (const gone of [recipient, ...this.cutOff()]) draft.recipients.delete(gone.recipient);
    draft.checkSigners();
  }

  /** Grants collections as part of an admission. Returns those that must wait for an owner. */
  async admit(
    tx: Transaction,
    actor: Actor,
    device: Device,
    collections: string[],
    signed?: Commit,
  ): Promise<string[]> {
    if (this.cutOff().some(({ deviceId }) => deviceId === device.deviceId)) {
      // Letting it back in would cancel the re-key, and quietly give it its old collections.
      throw rekeyDue('This device was revoked, and the vault has not been re-keyed since.');
    }
    const { ageRecipient: recipient, deviceId } = device;
    if (!this.enabled || !recipient || collections.length === 0) return device.wanted;
    this.checkCollections(collections);
    const commit =
      signed ??
      (await this.sign(tx, (change) => change.grant({ recipient, kind: 'device', deviceId }, collections)));
    const state = commit ? await this.apply(tx, actor, commit, device) : this.store.state;
    const held = state.recipients.get(recipient)?.deviceId === deviceId ? readableBy(state, recipient) : [];
    return union(device.wanted, collections).filter((name) => !held.includes(name));
  }

  /** Re-keys for every device that has been cut off, if this machine is an owner. */
  async rekey(actor: Actor): Promise<void> {
    if (!this.owner || this.cutOff().length === 0) return;
    await this.parts.database.write(async (tx) => {
      const recipients = this.cutOff().map(({ recipient }) => recipient);
      const report = (done: number, total: number) => this.progress.emit({ done, total });
      const commit = await this.sign(tx, (change) => change.revoke(recipients, undefined, report));
      if (commit) await this.apply(tx, actor, commit);
    });
    await this.parts.database.scrub();
  }

  /** Stores a change that an owner signed elsewhere. */
  async commit(actor: Actor, commit: Commit): Promise<void> {
    const { database } = this.parts;
    await database.write((tx) => this.apply(tx, actor, commit));
    if (readBody(commit.record).ops.some((op) => op.op === 'revoke' || (op.op === 'remove' && op.purge)))
      await database.scrub();
  }

  /** Hands a reader its ciphertext, once the fetch is in the access log. */
  fetch(actor: Actor, request: Fetch) {
    const { database, devices, clock } = this.parts;
    return database.write(async (tx) => {
      actor.confirm?.();
      const { state } = this.store;
      const asked = state.recipients.get(request.recipient);
      const own = this.recipientOf(devices.member(actor.deviceId));
      // An admin may fetch for a recovery key, which is how a new machine becomes the owner.
      const allowed =
        asked && (asked === own || (asked.kind === 'recovery' && actor.scopes.includes('operator.admin')));
      const { readers, entries } = requireCollection(state, request.collection);
      const isCurrent = ({ name, version }: Fetch['entries'][number]) =>
        entries.get(name)?.current.version === version && !entries.get(name)?.removed;
      if (!allowed || !readers.has(request.recipient)) {
        throw new ClawdiaError(
          'VAULT_NO_ACCESS',
          `This device cannot read "${request.collection}".`,
          'An owner grants access with `clawdia vault grant`.',
        );
      }
      if (!asked.signingKey && !request.entries.every(isCurrent)) {
        throw new ClawdiaError(
          'VAULT_STALE',
          'That version has been replaced, and only owners read earlier ones.',
          'Read the current one.',
        );
      }
      await recordAccess(tx, clock.now(), own?.deviceId ?? actor.deviceId ?? 'recovery', request);
      return this.store.fetch(tx, request);
    });
  }

  private async sign(tx: Transaction, build: (change: Change) => unknown): Promise<Commit | undefined> {
    const { owner } = this;
    if (!owner || !isSetUp(this.store.state)) return undefined;
    const [{ Change }, { Keyring }] = await Promise.all([
      import('../owner/change'),
      import('../reader/keyring'),
    ]);
    const keyring = new Keyring({ fetch: (request) => this.store.fetch(tx, request) }, owner, nodePrimitives);
    const change = new Change(this.store.state, keyring, owner, this.parts.clock.now());
    await build(change);
    return change.seal();
  }

  private async apply(
    tx: Transaction,
    actor: Actor,
    commit: Commit,
    admitting?: Device,
  ): Promise<VaultState> {
    const { settings, devices, audit } = this.parts;
    const { by, ops } = readBody(commit.record);
    const { ownerKey } = settings.current;
    const before = this.store.state;
    if (!isSetUp(before) && ownerKey && by !== ownerKey)
      throw broken(
        'Only the owner’s machine can set up the vault.',
        'Run `clawdia vault init` where the gateway runs.',
      );
    if (this.cutOff().some(({ signingKey }) => signingKey === by))
      throw broken('That change is signed by an owner who has been revoked.');
    const after = await this.store.apply(tx, commit, ownerKey ?? by);
    if (!ownerKey) await settings.change(tx, { ownerKey: by });

    const stillReading = this.cutOff(after).flatMap(({ recipient }) => readableBy(after, recipient));
    if (ops.some((op) => op.op === 'put' && stillReading.includes(op.collection))) {
      throw rekeyDue(
        'A revoked device still holds the key of this collection, so nothing new is written under it.',
      );
    }
    const deviceOf = (recipient: string) => {
      const { deviceId } = after.recipients.get(recipient) ?? before.recipients.get(recipient) ?? {};
      return deviceId === admitting?.deviceId ? admitting : devices.get(deviceId);
    };
    for (const op of ops) {
      if (op.op !== 'add' && op.op !== 'grant' && op.op !== 'promote') continue;
      if (after.recipients.get(op.recipient)?.kind === 'recovery') continue;
      const device = deviceOf(op.recipient);
      if (device?.ageRecipient !== op.recipient || device.revokedAtMs !== undefined)
        throw broken('That recipient is not a paired device.');
      if (device !== admitting && device.wanted.length > 0) await devices.put(tx, { ...device, wanted: [] });
    }
    for (const [action, subject, detail] of summarise(ops, deviceOf))
      await audit.record(tx, actor, action, subject, detail);
    return after;
  }
}

function rekeyDue(message: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_REKEY_DUE',
    message,
    'An owner re-keys in the app, or with `clawdia vault rekey`.',
  );
}

type AuditLine = [action: string, subject: { id: string; name?: string }, detail?: string];

function summarise(ops: Operation[], deviceOf: (recipient: string) => Device | undefined): AuditLine[] {
  const subject = (recipient: string) => {
    const device = deviceOf(recipient);
    return device ? subjectOf(device) : { id: recipient, name: 'recovery key' };
  };
  return ops.flatMap((op): AuditLine[] => {
    if (op.op === 'put')
      return [['vault.set', { id: `${op.collection}/${op.name}`, name: op.name }, `version ${op.version}`]];
    if (op.op === 'remove')
      return [
        [
          'vault.removed',
          { id: `${op.collection}/${op.name}`, name: op.name },
          op.purge ? 'with its history' : '',
        ],
      ];
    if (op.op === 'epoch')
      return [
        [
          op.epoch === 1 ? 'vault.created' : 'vault.rekeyed',
          { id: op.collection, name: op.collection },
          `epoch ${op.epoch}`,
        ],
      ];
    if (op.op === 'revoke') return [['vault.revoked', subject(op.recipient), op.collection]];
    if (op.op === 'grant') return [['vault.granted', subject(op.recipient), op.collection]];
    return op.signingKey
      ? [['vault.granted', subject(op.recipient), 'every collection, and the right to sign']]
      : [];
  });
}
