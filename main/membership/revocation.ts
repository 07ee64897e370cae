// A revoke commits before anything else can fail. By the time that it returns, the device's tokens are void and
// its sockets are closed.

import type { Clock } from '../platform/clock';
import { ClawdiaError, messageOf } from '../protocol/errors';
import { allows, allowsAll, ROLES, type Role, type Scope } from '../protocol/records/scopes';
import { gatewaysOwnMachine } from '../protocol/wire/replies';
import type { Actor } from '../storage/audit';
import { subjectOf } from '../storage/audit';
import type { Transaction } from '../storage/sql/database';
import { browsersSignedInBy } from './additions';
import type { AdmissionParts } from './admission';
import { type Device, type Grant, liveGrant, mustAskAgain, newTokenId, outranked, rightsOf } from './devices';
import type { Invites } from './invites';
import type { DeviceRequest } from './requests';

/**
 * Takes rights away from devices. Open sockets are rechecked on `devices.changed`, so those that lose their
 * rights are closed before these calls return.
 */
export class Revocation {
  constructor(private readonly parts: AdmissionParts & { invites: Invites; clock: Clock }) {}

  /** Revokes a device, and the browsers that it signed in. */
  async revoke(actor: Actor, id: string): Promise<{ device: Device; browsers: Device[] }> {
    return this.cutOffThenRekey(actor, async (tx) => {
      const device = this.parts.devices.target(actor, id);
      return { device, browsers: await this.cutOff(tx, actor, [device]) };
    });
  }

  /** Revokes devices and recovery keys atomically. Returns the browsers that were revoked along with them. */
  revokeAll(actor: Actor, ids: string[]): Promise<Device[]> {
    const { vault, invites, audit } = this.parts;
    return this.cutOffThenRekey(actor, async (tx) => {
      const { recipients } = vault.store.state;
      const isKey = (id: string) => recipients.get(id)?.kind === 'recovery';
      const keys = [...new Set(ids)].filter(isKey).flatMap((id) => recipients.get(id) ?? []);
      const devices = [...new Set(ids)]
        .filter((id) => !isKey(id))
        .map((id) => this.parts.devices.target(actor, id));
      if (keys.length > 0) {
        if (!allows(actor.scopes, 'operator.admin')) throw outranked('A recovery key');
        vault.checkMayLeave(keys);
        await vault.withdraw(tx, keys);
        await invites.cancelRecoveries(tx);
        for (const { recipient } of keys)
          await audit.record(tx, actor, 'device.revoked', { id: recipient, name: 'recovery key' });
      }
      return this.cutOff(tx, actor, devices);
    });
  }

  /**
   * Revokes a browser that signs out. Unlike `revoke`, it leaves alone the browsers that this one signed in.
   */
  async signOut(actor: Actor, id: string): Promise<void> {
    await this.cutOffThenRekey(actor, (tx) =>
      this.markRevoked(tx, actor, [this.parts.devices.target(actor, id)]),
    );
  }

  /**
   * Rejects a request. If it came from a member whose every role had been voided, that member is revoked, and
   * so loses its vault access too. From a browser, that takes a passkey.
   */
  async reject(
    actor: Actor,
    requestId: string,
    requirePasskey: () => Promise<void>,
  ): Promise<{ request: DeviceRequest; revoked: boolean }> {
    const { requests, devices, audit } = this.parts;
    if (mustAskAgain(devices.member(requests.require(requestId).applicant.deviceId))) await requirePasskey();
    return this.cutOffThenRekey(actor, async (tx) => {
      const request = requests.require(requestId);
      const member = devices.member(request.applicant.deviceId);
      await audit.record(tx, actor, 'device.rejected', subjectOf(request.applicant));
      const revoked = member !== undefined && mustAskAgain(member);
      if (revoked) await this.cutOff(tx, actor, [member]);
      else await requests.decide(tx, request, 'rejected');
      return { request, revoked };
    });
  }

  /** Voids a role's tokens. The device gets a new one by signing the handshake, with no new approval. */
  rotateToken(actor: Actor, id: string, role: Role, scopes?: Scope[]): Promise<Device> {
    return this.changeGrant(actor, id, role, 'token.rotated', (grant, device) => {
      if (scopes && !allowsAll(grant.scopes, scopes)) {
        throw new ClawdiaError(
          'FORBIDDEN',
          'A rotation cannot widen a device’s scopes.',
          'Have the device ask for them.',
        );
      }
      if (scopes && !allowsAll(scopes, grant.scopes)) this.checkNotNeeded([device]);
      return {
        ...grant,
        scopes: scopes ?? grant.scopes,
        tokenId: newTokenId(),
        rotatedAtMs: this.parts.clock.now(),
      };
    });
  }

  /** Withdraws one role, which the device must ask for again. */
  revokeToken(actor: Actor, id: string, role: Role): Promise<Device> {
    return this.changeGrant(actor, id, role, 'token.revoked', (grant, device) => {
      this.checkNotNeeded([device]);
      return { ...grant, revokedAtMs: this.parts.clock.now() };
    });
  }

  /**
   * Applies a change of the signing key. Every device except this machine must be approved again, and open
   * invites are cancelled.
   */
  async voidEveryToken(tx: Transaction, actor: Actor, signingKeyId: string): Promise<void> {
    const { devices, invites, settings, audit, clock } = this.parts;
    const now = clock.now();
    const voided = devices.members().map((device): Device => {
      const change =
        device.deviceId === this.parts.vault.localDeviceId
          ? { tokenId: newTokenId(), rotatedAtMs: now }
          : { revokedAtMs: now };
      const grants = { ...device.grants };
      for (const role of ROLES) {
        const grant = liveGrant(device, role);
        if (grant) grants[role] = { ...grant, ...change };
      }
      // A browser is revoked outright, because it has no signing key with which to ask again.
      return { ...device, grants, ...(device.kind === 'browser' && { revokedAtMs: now }) };
    });
    await devices.put(tx, ...voided);
    await invites.cancelAll(tx, () => true);
    await settings.change(tx, { signingKeyId });
    await audit.record(tx, actor, 'gateway.key-rotated', { id: 'signing key' });
  }

  private changeGrant(
    actor: Actor,
    id: string,
    role: Role,
    action: string,
    change: (grant: Grant, device: Device) => Grant,
  ): Promise<Device> {
    const { devices, invites, audit } = this.parts;
    return this.cutOffThenRekey(actor, async (tx) => {
      const device = devices.target(actor, id);
      const grant = liveGrant(device, role);
      if (!grant) {
        throw new ClawdiaError(
          'NOT_FOUND',
          `${device.displayName} has no ${role} token.`,
          '`clawdia devices list` shows its roles.',
        );
      }
      const changed = { ...device, grants: { ...device.grants, [role]: change(grant, device) } };
      await devices.put(tx, changed);
      if (role === 'operator')
        await invites.cancelAll(tx, ({ issuer }) => issuer.deviceId === device.deviceId);
      await audit.record(tx, actor, action, subjectOf(device), role);
      if (!allowsAll(rightsOf(changed).scopes, rightsOf(device).scopes))
        await this.markRevoked(tx, actor, browsersSignedInBy(devices, [device]));
      return changed;
    });
  }

  /**
   * Commits the revocation in its own transaction and then re-keys the vault, so that the revocation is
   * neither delayed by a long re-key nor rolled back by a failed one. Until the re-key is done, the vault
   * reports it as due and accepts no writes.
   */
  private async cutOffThenRekey<T>(actor: Actor, cutOff: (tx: Transaction) => Promise<T>): Promise<T> {
    const { database, nodes, log } = this.parts;
    const result = await database.write(cutOff);
    await nodes
      .dropRevoked()
      .catch((error) =>
        log.warn(`Revoked nodes are refused, and go when the store is sound: ${messageOf(error)}`),
      );
    await this.rekey(actor);
    return result;
  }

  /**
   * Re-keys the vault if that is due, and logs a failure. The actor's credential is not checked again,
   * because the actor may just have revoked itself.
   */
  rekey(actor: Actor): Promise<void> {
    const { vault, log } = this.parts;
    return vault
      .rekey({ ...actor, confirm: undefined })
      .catch((error) => log.warn(`The re-key is still due: ${messageOf(error)}`));
  }

  /** Revokes the devices and the browsers that they signed in, and returns those browsers. */
  private async cutOff(tx: Transaction, actor: Actor, devices: Device[]): Promise<Device[]> {
    this.checkNotNeeded(devices);
    const browsers = browsersSignedInBy(this.parts.devices, devices);
    await this.markRevoked(tx, actor, [...devices, ...browsers]);
    return browsers;
  }

  private async markRevoked(tx: Transaction, actor: Actor, revoked: Device[]): Promise<void> {
    const { devices, requests, invites, audit, clock } = this.parts;
    if (revoked.length === 0) return;
    const ids = new Set(revoked.map(({ deviceId }) => deviceId));
    await devices.put(tx, ...revoked.map((device) => ({ ...device, revokedAtMs: clock.now() })));
    await invites.cancelAll(tx, ({ issuer }) => ids.has(issuer.deviceId ?? ''));
    for (const device of revoked) {
      const open = requests.pendingFor(device.deviceId);
      if (open) await requests.decide(tx, open, 'rejected');
      await audit.record(tx, actor, 'device.revoked', subjectOf(device));
    }
  }

  private checkNotNeeded(leaving: Device[]): void {
    const { vault } = this.parts;
    if (leaving.some(({ deviceId }) => deviceId === vault.localDeviceId)) throw gatewaysOwnMachine();
    vault.checkMayLeave(leaving.map((device) => vault.recipientOf(device)));
  }
}
