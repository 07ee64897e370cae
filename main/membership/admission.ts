import type { Log } from '../platform/log';
import { ClawdiaError, messageOf } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import { checkWords, sameWords, wordsDiffer } from '../protocol/pairing/check-words';
import {
  type Access,
  type Chosen,
  NO_ACCESS,
  planAccess,
  type Standing,
  usualAccess,
  withUsual,
} from '../protocol/records/access';
import { allowsAll, type Scope } from '../protocol/records/scopes';
import { type Surface, scopesToApprove } from '../protocol/records/surface';
import type { Commit } from '../protocol/records/vault';
import { DEFAULT_COLLECTION } from '../protocol/records/vault';
import type { Actor, Audit } from '../storage/audit';
import { subjectOf } from '../storage/audit';
import type { Settings } from '../storage/settings';
import type { Database, Transaction } from '../storage/sql/database';
import type { VaultServer } from '../vault/server/vault-server';
import {
  type Applicant,
  checkNotSuspended,
  covers,
  type Device,
  type Devices,
  mustAskAgain,
  type Rights,
  rightsOf,
} from './devices';
import type { Ask, DeviceRequest, Knock, Requests } from './requests';

export interface AdmissionParts {
  database: Database;
  settings: Settings;
  audit: Audit;
  devices: Devices;
  requests: Requests;
  /** The node.pair store, which follows each admission and revocation. */
  nodes: { admit(device: Device, surface: Surface): Promise<unknown>; dropRevoked(): Promise<void> };
  vault: VaultServer;
  log: Log;
}

export interface Terms {
  applicant: Applicant;
  rights: Rights;
  /** For a node: the capabilities and commands (its "surface") to approve along with the device. */
  surface?: Surface;
  access: Chosen & Access;
  via: Device['approvedVia'];
  inviteId?: string;
  /** A vault commit that grants that access, signed by an owner on another machine. */
  commit?: Commit;
}

export function standingOf(member: Device | undefined): Standing {
  return member ? (mustAskAgain(member) ? 'returning' : 'member') : 'new';
}

/** Throws unless the approver holds every needed scope, so that nobody can grant more than they hold. */
export function requireScopes(actor: Actor, needed: Scope[], what: 'device' | 'node'): void {
  if (allowsAll(actor.scopes, needed)) return;
  // OpenClaw's CLI matches the wording of this error's message, and then retries with wider scopes.
  const hint = `It takes ${needed.join(', ')}. Approve it in the owner’s app, or with the owner’s CLI.`;
  throw new ClawdiaError('APPROVAL_DENIED', `${what} pairing approval denied`, hint, {
    requiredScopes: needed,
  });
}

/**
 * Throws if the actor is a phone's browser, and a collection is not one that its sign-in link lets it grant.
 */
export function requireMayGrant({ mayGrant }: Actor, collections: string[]): void {
  const beyond = collections.filter((name) => mayGrant && !mayGrant.includes(name));
  if (beyond.length === 0) return;
  throw new ClawdiaError(
    'FORBIDDEN',
    `This browser may not hand out ${beyond.join(', ')}.`,
    'Do it in the owner’s app, or sign in with a link from `clawdia open --phone --collection NAME`.',
  );
}

/**
 * Makes devices members. Every way for a machine to join ends in `admit`: an approved request (a "knock"), a
 * user code, an invite or an SSH proof.
 */
export class Admission {
  private queued = 0;

  constructor(private readonly parts: AdmissionParts) {}

  /**
   * Opens or refreshes a device's request to join, and returns it. Returns undefined if the device has
   * meanwhile been given the rights that it asks for.
   */
  async knock(ask: Knock): Promise<DeviceRequest | undefined> {
    const { requests, devices } = this.parts;
    const retried = requests.retry(ask);
    if (retried) return retried;
    return this.openRequest(ask, async (tx) => {
      if (covers(rightsOf(devices.get(ask.applicant.deviceId)), ask)) return undefined;
      return requests.retry(ask) ?? requests.open(tx, ask);
    });
  }

  /**
   * Runs `write`, which opens a request, in a transaction. The pause and the limits are checked before it is
   * queued, so that a flood of requests cannot delay the owner's writes.
   */
  async openRequest<T>(ask: Ask, write: (tx: Transaction) => Promise<T>): Promise<T> {
    const { settings, requests, database } = this.parts;
    if (settings.current.pairingPaused) {
      const hint = 'Ask the owner to resume it (`clawdia devices resume`), or for an invite.';
      throw new ClawdiaError(
        'PAIRING_PAUSED',
        'The gateway is not taking new requests: pairing is paused.',
        hint,
      );
    }
    if (!requests.pendingFor(ask.applicant.deviceId)) requests.checkRoom(ask);
    if (this.queued >= LIMITS.strangerWrites) {
      throw new ClawdiaError(
        'LIMIT_REACHED',
        'Too many machines are asking at once.',
        'Try again, or ask the owner for an invite.',
      );
    }
    this.queued++;
    return database.write(write).finally(() => this.queued--);
  }

  /** What a device is given if the approver chooses nothing. Undefined if it can be given no secrets. */
  usualAccess({ ageRecipient, deviceId }: Applicant, approver?: Actor): Access | undefined {
    const { vault, devices } = this.parts;
    if (!ageRecipient || !vault.enabled) return undefined;
    const member = devices.member(deviceId);
    if (!member && approver?.mayGrant?.includes(DEFAULT_COLLECTION) === false) return NO_ACCESS;
    return usualAccess(vault.accessOf(member), standingOf(member), vault.store.protection.joined);
  }

  /**
   * Approves a request on a person's word. From a browser, it takes a passkey to admit an operator or to take
   * a collection away. Check words, if given, must be the applicant's.
   */
  async approveByHand(
    actor: Actor,
    requestId: string,
    { checkWords: shown, ...choice }: Chosen & Pick<Terms, 'commit'> & { checkWords?: string },
    requirePasskey: () => Promise<void>,
  ): Promise<Device> {
    const { requests, devices, vault, settings } = this.parts;
    const { applicant, roles } = requests.require(requestId);
    const member = devices.member(applicant.deviceId);
    const plan = planAccess(
      vault.accessOf(member),
      standingOf(member),
      choice,
      vault.store.protection.joined,
    );
    const takesAway = vault.heldBy(member).some((name) => !plan.collections.includes(name));
    if (roles.includes('operator') || takesAway) await requirePasskey();
    if (shown !== undefined && !sameWords(shown, checkWords(applicant, settings.current.ownerKey)))
      throw wordsDiffer();
    return this.approve(actor, requestId, choice);
  }

  approve(
    actor: Actor,
    requestId: string,
    choice: Chosen & Partial<Pick<Terms, 'commit' | 'via'>> = {},
  ): Promise<Device> {
    return this.admit(actor, async () => {
      const { applicant, roles, scopes, surface, code } = this.parts.requests.require(requestId);
      requireScopes(actor, [...scopes, ...scopesToApprove(surface.commands)], 'device');
      const { collections, use } = withUsual(choice, this.usualAccess(applicant, actor) ?? NO_ACCESS);
      requireMayGrant(actor, [...collections, ...use]);
      return {
        applicant,
        rights: { roles, scopes },
        surface,
        access: { collections, use, reveals: choice.reveals },
        commit: choice.commit,
        via: choice.via ?? (code ? 'code' : 'owner'),
      };
    });
  }

  /**
   * Admits a device on the terms that `decide` returns. `decide` runs inside the transaction, so whatever it
   * checks or spends is atomic with the admission.
   */
  async admit(actor: Actor, decide: (tx: Transaction) => Promise<Terms>): Promise<Device> {
    const { database, devices, requests, nodes, vault, audit, log } = this.parts;
    let surfaceSaved: Promise<unknown> | undefined;
    const admitted = await database.write(async (tx) => {
      const { applicant, rights, surface, access, via, commit, inviteId } = await decide(tx);
      // Admission by a recovery key overrides a suspension.
      if (via !== 'recovery') checkNotSuspended(devices.get(applicant.deviceId));
      const nodeSurface = rights.roles.includes('node') ? surface : undefined;
      const record = devices.admitted(applicant, rights, via, actor);
      // A recovery and the gateway's own enrolment choose no access, so they must not take any away.
      const standing =
        via === 'recovery' || via === 'local' ? 'member' : standingOf(devices.member(applicant.deviceId));
      const { wanted, use } = await vault.admit(tx, actor, record, {
        standing,
        asked: access,
        signed: commit,
      });
      const device = {
        ...record,
        suspended: undefined,
        inviteId: inviteId ?? record.inviteId,
        wanted,
        use,
        ...(nodeSurface && { surfaceDecided: true }),
      };
      await devices.put(tx, device);
      const open = requests.pendingFor(device.deviceId);
      if (open && covers(rightsOf(device), open)) await requests.decide(tx, open, 'approved');
      const given = [...rights.roles, ...rights.scopes].join(', ');
      await audit.record(
        tx,
        actor,
        'device.approved',
        subjectOf(device),
        `as ${given}${via === 'code' ? ', by its code' : ''}`,
      );
      // The surface is queued for the node store at the commit itself, so that it is approved before the
      // device's first connection can open a request for it.
      tx.afterCommit(() => {
        surfaceSaved =
          nodeSurface &&
          nodes.admit(device, nodeSurface).catch((error) => {
            log.warn(
              { deviceId: device.deviceId },
              `The node will ask again for its surface: ${messageOf(error)}`,
            );
          });
      });
      return device;
    });
    await surfaceSaved;
    return admitted;
  }
}
