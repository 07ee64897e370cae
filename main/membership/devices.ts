import * as z from 'zod';
import { Alarm, type Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import { randomToken } from '../platform/keys/signing';
import { ClawdiaError } from '../protocol/errors';
import { MINUTE } from '../protocol/limits';
import { misplaced } from '../protocol/pairing/links';
import { allowsAll, ROLES, type Role, SCOPES, type Scope, union } from '../protocol/records/scopes';
import { DEFAULT_COLLECTION } from '../protocol/records/vault';
import { findNamed } from '../protocol/text/find-named';
import { label } from '../protocol/text/text';
import { isOlder, VERSION } from '../protocol/version';
import type { Actor } from '../storage/audit';
import type { Database, Transaction } from '../storage/sql/database';
import { Records } from '../storage/sql/records';

/** A machine as it describes itself. The keys are its identity, and the rest are labels. */
export const applicantSchema = z.object({
  deviceId: z.string(),
  publicKey: z.string().optional(),
  ageRecipient: z.string().optional(),
  displayName: z.string(),
  platform: z.string(),
  deviceFamily: z.string().optional(),
  version: z.string().optional(),
  clientId: z.string(),
  clientMode: z.string(),
  remoteIp: z.string().optional(),
});
export type Applicant = z.output<typeof applicantSchema>;

const grantSchema = z.object({
  scopes: z.array(z.enum(SCOPES)),
  /**
   * Every token for this grant names this id, so changing it voids them. It is not secret: no token can be
   * made from it.
   */
  tokenId: z.string(),
  createdAtMs: z.number(),
  rotatedAtMs: z.number().optional(),
  revokedAtMs: z.number().optional(),
});
export type Grant = z.output<typeof grantSchema>;

export const deviceSchema = applicantSchema.extend({
  kind: z.enum(['machine', 'browser']),
  grants: z.partialRecord(z.enum(ROLES), grantSchema),
  approvedVia: z.enum(['owner', 'local', 'invite', 'code', 'ssh', 'recovery', 'sign-in']),
  createdAtMs: z.number(),
  approvedAtMs: z.number(),
  lastSeenAtMs: z.number().optional(),
  revokedAtMs: z.number().optional(),
  /**
   * Set while the device is refused access but keeps its rights. For a browser that was suspended along with
   * another device, `with` is that device's id.
   */
  suspended: z.object({ atMs: z.number(), with: z.string().optional() }).optional(),
  /** The id of the invite or sign-in link that last admitted the device. */
  inviteId: z.string().optional(),
  /** Who admitted the device or widened its rights, oldest first: device ids, or public recovery keys. */
  makers: z.array(z.string()).default([]),
  /** For a browser: the collections that its sign-in link lets it hand out. */
  mayGrant: z.array(z.string()).optional(),
  /** Collections approved for the device that still await an owner's signed grant. */
  wanted: z.array(z.string()),
  /**
   * Collections approved for use through the broker, not reading. Each also needs an owner's signed grant.
   */
  use: z.array(z.string()).optional(),
  useLimit: z.object({ perHour: z.number().optional(), paused: z.boolean().optional() }).optional(),
  /**
   * The reverse tunnel that the gateway keeps open to the device: its SSH host, and the socket path there.
   */
  tunnel: z.object({ host: z.string(), socket: z.string() }).optional(),
  /**
   * True once the device's node capabilities and commands have been decided on. Later node requests do not
   * count as its first, and so cannot be approved silently.
   */
  surfaceDecided: z.boolean().optional(),
  passkey: z
    .object({ id: z.string(), publicKey: z.string(), counter: z.number(), rpId: z.string() })
    .optional(),
});
export type Device = z.output<typeof deviceSchema>;

export interface Rights {
  roles: Role[];
  scopes: Scope[];
}

export function liveGrant(device: Device | undefined, role: Role): Grant | undefined {
  const grant = device?.revokedAtMs === undefined ? device?.grants[role] : undefined;
  return grant?.revokedAtMs === undefined ? grant : undefined;
}

/** Returns the device's grant for a role, unless it is revoked or the device is revoked or suspended. */
export function usableGrant(device: Device | undefined, role: Role): Grant | undefined {
  return device?.suspended ? undefined : liveGrant(device, role);
}

export function rightsOf(device: Device | undefined): Rights {
  return {
    roles: ROLES.filter((role) => liveGrant(device, role)),
    scopes: liveGrant(device, 'operator')?.scopes ?? [],
  };
}

/** True for a member whose every role has been voided, and which must be approved again. */
export function mustAskAgain(device: Device | undefined): boolean {
  return device !== undefined && device.revokedAtMs === undefined && rightsOf(device).roles.length === 0;
}

/**
 * Returns the collections that a browser without admin rights (a phone) may grant. Returns undefined for any
 * other device, which is limited only by its scopes.
 */
export function grantLimitOf(device: Device): string[] | undefined {
  if (device.kind !== 'browser' || rightsOf(device).scopes.includes('operator.admin')) return undefined;
  return device.mayGrant ?? [DEFAULT_COLLECTION];
}

export function makerOf({ deviceId, recoveryKey }: Actor): string[] {
  const maker = deviceId ?? recoveryKey;
  return maker ? [maker] : [];
}

export function covers(held: Rights, wanted: Rights): boolean {
  return wanted.roles.every((role) => held.roles.includes(role)) && allowsAll(held.scopes, wanted.scopes);
}

export function newTokenId(): string {
  return randomToken(12);
}

type Sighting = Pick<Device, 'lastSeenAtMs' | 'remoteIp' | 'version' | 'platform'>;

/**
 * Stores every device that was ever admitted. A revoked one keeps its row, so that it can be told it is
 * revoked.
 */
export class Devices {
  readonly changed = new Signal<Device>();
  private readonly sightings = new Map<string, Partial<Sighting>>();
  private readonly saving: Alarm;

  private constructor(
    private readonly records: Records<Device>,
    private readonly database: Database,
    private readonly clock: Clock,
  ) {
    this.saving = new Alarm(clock, () => void this.saveSightings());
  }

  static async load(database: Database, clock: Clock): Promise<Devices> {
    return new Devices(await Records.load(database, 'devices', deviceSchema), database, clock);
  }

  /** Returns a device, even a revoked one. */
  get(deviceId: string | undefined): Device | undefined {
    const device = deviceId === undefined ? undefined : this.records.get(deviceId);
    const sighting = device && this.sightings.get(device.deviceId);
    return device && sighting ? { ...device, ...sighting } : device;
  }

  member(deviceId: string | undefined): Device | undefined {
    const device = this.get(deviceId);
    return device?.revokedAtMs === undefined ? device : undefined;
  }

  /** Returns every device, including revoked ones. */
  all(): Device[] {
    return this.records.all();
  }

  members(): Device[] {
    return this.records.all().flatMap(({ deviceId }) => this.member(deviceId) ?? []);
  }

  /** Finds a member by id, name or id prefix, or throws. */
  find(typed: string): Device {
    const device =
      this.member(typed) ??
      findNamed(this.members(), typed, ({ deviceId, displayName }) => ({
        ids: [deviceId],
        name: displayName,
      }));
    if (device) return device;
    const message = `unknown deviceId: no paired device matches "${label(typed)}".`;
    throw misplaced(typed) ?? new ClawdiaError('NOT_FOUND', message, '`clawdia devices list` shows them.');
  }

  /** Throws unless the actor holds at least the device's rights, and otherwise returns the device. */
  target(actor: Actor, id: string): Device {
    const device = this.find(id);
    // The shared token has no device id. It skips the comparison, since its holder can ask for any scope.
    const outranks = actor.deviceId === undefined || actor.deviceId === device.deviceId;
    if (outranks || allowsAll(actor.scopes, rightsOf(device).scopes)) return device;
    throw outranked(device.displayName);
  }

  async put(tx: Transaction, ...devices: Device[]): Promise<void> {
    await this.records.putAll(
      tx,
      devices.map((device) => [device.deviceId, device]),
    );
    tx.afterCommit(() => {
      for (const device of devices) this.changed.emit(device);
    });
  }

  async setAccess(tx: Transaction, deviceId: string, access: Pick<Device, 'use' | 'wanted'>): Promise<void> {
    await this.put(tx, { ...this.find(deviceId), ...access });
  }

  /** Builds the record that an applicant would have with these rights added to its own. It stores nothing. */
  admitted(applicant: Applicant, rights: Rights, approvedVia: Device['approvedVia'], by: Actor): Device {
    const now = this.clock.now();
    const member = this.member(applicant.deviceId);
    const grants = { ...member?.grants };
    for (const role of rights.roles) {
      const held = liveGrant(member, role);
      const scopes = role === 'operator' ? union(held?.scopes ?? [], rights.scopes) : [];
      grants[role] = { tokenId: newTokenId(), createdAtMs: now, ...held, scopes };
    }
    return {
      kind: 'machine',
      wanted: [],
      createdAtMs: now,
      ...applicant,
      ...member,
      ageRecipient: member?.ageRecipient ?? applicant.ageRecipient,
      grants,
      makers: union(member?.makers ?? [], makerOf(by)).filter((maker) => maker !== applicant.deviceId),
      approvedVia: member?.approvedVia === 'local' ? 'local' : approvedVia,
      approvedAtMs: now,
    };
  }

  /**
   * Records that a device was just seen. No decision depends on this data, so it is saved later in a batch,
   * and a connection costs no disk write.
   */
  seen(deviceId: string, labels: Partial<Sighting> = {}): void {
    this.sightings.set(deviceId, {
      ...this.sightings.get(deviceId),
      ...labels,
      lastSeenAtMs: this.clock.now(),
    });
    this.saving.within(MINUTE);
  }

  private async saveSightings(): Promise<void> {
    if (this.sightings.size === 0) return;
    const save = this.database.write(async (tx) => {
      const saved = [...this.sightings];
      const devices = saved.flatMap(([deviceId]) => this.get(deviceId) ?? []);
      await this.records.putAll(
        tx,
        devices.map((device) => [device.deviceId, device]),
      );
      tx.afterCommit(() => {
        for (const [id, sighting] of saved)
          if (this.sightings.get(id) === sighting) this.sightings.delete(id);
      });
    });
    await save.catch(() => this.saving.within(MINUTE));
  }

  async close(): Promise<void> {
    this.saving.stop();
    await this.saveSightings();
  }
}

export function outranked(what: string): ClawdiaError {
  return new ClawdiaError('FORBIDDEN', `${what} has more rights than you.`, 'Use the owner’s app or CLI.');
}

/** A revoke outranks a suspension, so a device that is both counts as revoked. */
export function isSuspended({ suspended, revokedAtMs }: Device): boolean {
  return suspended !== undefined && revokedAtMs === undefined;
}

export function checkNotSuspended(device: Device | undefined): void {
  if (device && isSuspended(device))
    throw new ClawdiaError(
      'DEVICE_SUSPENDED',
      'This device is suspended.',
      'The owner can undo that in the app, or with `clawdia devices unsuspend`.',
    );
}

/** True for a machine whose Clawdia is older than this one. Only Clawdia's devices have an age key. */
export function isBehind({ kind, ageRecipient, version }: Device): boolean {
  return kind === 'machine' && ageRecipient !== undefined && isOlder(version, VERSION);
}
