// Taking access back, for the CLI, the tray and the browser alike. A plan says what a revoke will end, and applying
// it signs again what is to stay, cuts the device off and re-keys, in that order. Nothing here needs Node.

import type { Lapse } from '../../presentation/protection';
import { hasCode } from '../../protocol/errors';
import type { Api } from '../../protocol/methods/table';
import type { Exposure } from '../../protocol/methods/vault';
import { shortId } from '../../protocol/text/text';
import { gatewaysOwnMachine } from '../../protocol/wire/replies';
import type { VaultState } from '../../vault/state';
import { type Added, heldToLog, sparingTheLast } from './additions';

/**
 * The most rounds of revoking additions. Several may be needed, because each round's devices may have
 * admitted more before they were cut off.
 */
const ROUNDS = 5;

export interface Lapsing extends Lapse {
  keys: string[];
  /** True if this machine is an owner that stays, and so can sign it again. */
  canKeep: boolean;
}

export interface Revoker extends Api {
  selfId?: string;
  /** Where it is written who added what. The first release has only the vault's log, and OpenClaw has nothing. */
  records: 'all' | 'log' | 'none';
  /** A browser has none, and leaves all this to the gateway. */
  keys?: {
    /** The verified log, where the gateway's word is not enough. */
    log(): Promise<VaultState | undefined>;
    lapsing(ids: string[]): Promise<Lapsing | undefined>;
    /** Returns why that failed, if it did. */
    signAgain(lapsing: Lapsing): Promise<string | undefined>;
    takeVault(recipient: string, collection?: string): Promise<void>;
    /** Returns whether a re-key is still due. */
    rekeyWithout(ids: string[], gatewaySaysDue: boolean): Promise<boolean>;
  };
}

export interface Target {
  /** A device's id, or a recovery key. */
  id: string;
  /** Set to take only the vault, or one collection of it, and leave a device paired. */
  only?: { recipient: string; collection?: string };
}

export interface RevokePlan extends Target {
  /** What it has signed as an owner. */
  lapsing?: Lapsing;
  /** True if this machine will sign that again. */
  keeps: boolean;
}

export async function planRevoke(revoker: Revoker, target: Target, letLapse = false): Promise<RevokePlan> {
  const lapsing = target.only?.collection ? undefined : await revoker.keys?.lapsing([target.id]);
  // The gateway would refuse this only after this machine had signed for it.
  if (lapsing && !target.only && (await revoker.call('devices.find', { id: target.id })).local)
    throw gatewaysOwnMachine();
  return { ...target, lapsing, keeps: lapsing?.canKeep === true && !letLapse };
}

/** `lapseFault` says why something could not be signed again, which never holds the revoke up. */
export async function applyRevoke(revoker: Revoker, { id, only, lapsing, keeps }: RevokePlan) {
  const { keys } = revoker;
  const lapseFault = keeps && lapsing ? await keys?.signAgain(lapsing) : undefined;
  if (only && keys) {
    await keys.takeVault(only.recipient, only.collection);
    return { lapseFault, rekeyDue: false, browsers: [] };
  }
  const { rekeyDue = false, browsers = [] } = await revoker.call('device.pair.remove', { deviceId: id });
  const isRekeyed = keys && id !== revoker.selfId;
  return { lapseFault, rekeyDue: isRekeyed ? await keys.rekeyWithout([id], rekeyDue) : rekeyDue, browsers };
}

/** False once a machine has revoked itself, and at a gateway that keeps no records. */
export function canFollowUp({ selfId, records }: Revoker, id: string): boolean {
  return selfId !== id && records !== 'none';
}

export interface Additions {
  id: string;
  displayName: string;
  revoked: boolean;
  added: Added[];
  /** False if the gateway is too old to record who admitted a device or signed a browser in. */
  complete: boolean;
}

/**
 * Lists what a device or a recovery key added that still has access. For a gateway without `devices.added`,
 * `typed` must be a whole id.
 */
export async function additionsOf(revoker: Revoker, typed: string): Promise<Additions> {
  const complete = revoker.records === 'all';
  const maker = complete
    ? await revoker.call('devices.added', { id: typed })
    : { id: typed, displayName: shortId(typed), revoked: true, added: [] };
  const recipients = await recipientsOf(revoker);
  const log = recipients.length > 0 ? await revoker.keys?.log() : undefined;
  const added = log ? heldToLog(maker.added, log, maker.id, revoker.selfId) : maker.added;
  const names = new Map(recipients.map((row) => [row.device_id, row.displayName]));
  const named = added.map((one) => ({ ...one, displayName: names.get(one.id) ?? one.displayName }));
  return { ...maker, added: sparingTheLast(named, recipients), complete };
}

/** What the additions that are to go have signed as owners. It is not signed again, as a thief may have added them. */
export async function lapsingWithAdditions(
  { keys }: Revoker,
  { added }: Additions,
): Promise<Lapse | undefined> {
  const signers = added.filter(({ kept, owner, kind }) => !kept && (owner || kind === 'recovery'));
  return signers.length > 0 ? keys?.lapsing(signers.map(({ id }) => id)) : undefined;
}

/**
 * Revokes every addition that is not marked `kept`. Returns those that were revoked, and those that are left.
 */
export async function revokeAdditions(revoker: Revoker, first: Additions) {
  const revoked: Added[] = [];
  let { added } = first;
  let rekeyDue: boolean | undefined;
  for (let round = 0; round < ROUNDS; round++) {
    const going = added.filter(({ id, kept }) => !kept && !revoked.some((done) => done.id === id));
    if (going.length === 0) break;
    const ids = going.map(({ id }) => id);
    const told = await cutOff(revoker, going);
    rekeyDue = (await revoker.keys?.rekeyWithout(ids, told)) ?? told;
    revoked.push(...going);
    ({ added } = await additionsOf(revoker, first.id));
  }
  return { revoked, left: added.filter(({ id }) => !revoked.some((done) => done.id === id)), rekeyDue };
}

/** Returns whether the gateway says that a re-key is due. */
async function cutOff(revoker: Revoker, going: Added[]): Promise<boolean> {
  if (revoker.records === 'all')
    return (await revoker.call('devices.revoke', { ids: going.map(({ id }) => id) })).rekeyDue;
  let rekeyDue = false;
  for (const { id, kind } of going) {
    if (kind === 'recovery') await revoker.keys?.takeVault(id);
    else rekeyDue = (await revoker.call('device.pair.remove', { deviceId: id })).rekeyDue === true;
  }
  return rekeyDue;
}

/** The secrets that these devices and recovery keys could read, and that are not changed yet. */
export async function exposedTo(revoker: Revoker, ids: string[]): Promise<Exposure[]> {
  const readers = new Set(ids.map((id) => (id.startsWith('age1') ? 'recovery' : id)));
  const { secrets = [] } = (await unlessNoVault(revoker.call('vault.exposed', {}))) ?? {};
  return secrets
    .map((secret) => ({
      ...secret,
      exposedTo: secret.exposedTo.filter(({ deviceId }) => readers.has(deviceId)),
    }))
    .filter((secret) => secret.exposedTo.length > 0);
}

export async function isOwner(revoker: Revoker, deviceId: string): Promise<boolean> {
  return (await recipientsOf(revoker)).some(
    (row) => row.device_id === deviceId && row.owner && !row.revoked_at,
  );
}

async function recipientsOf(revoker: Revoker) {
  return (await unlessNoVault(revoker.call('vault.recipients', {})))?.recipients ?? [];
}

function unlessNoVault<T>(reply: Promise<T>): Promise<T | undefined> {
  return reply.catch((error) => (hasCode(error, 'MODE_DISABLED') ? undefined : Promise.reject(error)));
}
