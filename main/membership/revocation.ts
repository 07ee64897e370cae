import type { Clock } from '../platform/clock';
import { ClawdiaError, messageOf } from '../protocol/errors';
import { allowsAll, ROLES, type Role, type Scope } from '../protocol/scopes';
import type { Actor } from '../storage/audit';
import type { Transaction } from '../storage/database';
import type { AdmissionParts } from './admission';
import { type Device, type Grant, liveGrant, newTokenId, rightsOf, subjectOf } from './devices';
import type { Invites } from './invites';

/** Takes rights away. Live sockets follow `devices.changed`, so they end before these calls return. */
export class Revocation {
  constructor(private readonly parts: AdmissionParts & { invites: Invites; clock: Clock }) {}

  /**
   * The cut-off is committed first and alone, so that it never waits for a long re-key or falls with a
   * failed one. Until the re-key is done the vault shows it as due, and takes no writes.
   */
  async revoke(actor: Actor, id: string): Promise<Device> {
    const { database, devices, requests, invites, nodes, vault, audit, clock, log } = this.parts;
    const revoked = await database.write(async (tx) => {
      const device = this.target(actor, id);
      this.checkNotNeeded(device);
      await devices.put(tx, { ...device, revokedAtMs: clock.now() });
      const open = requests.pendingFor(device.deviceId);
      if (open) await requests.decide(tx, open, 'rejected');
      await invites.cancelAll(tx, ({ issuer }) => issuer.deviceId === device.deviceId);
      await audit.record(tx, actor, 'device.revoked', subjectOf(device));
      return device;
    });
    const later = (what: string) => (error: unknown) =>
      log.warn({ deviceId: revoked.deviceId }, `${what}: ${messageOf(error)}`);
    await nodes.dropRevoked().catch(later('Its node entry is refused, and goes when the store is sound'));
    await vault.rekey({ ...actor, confirm: undefined }).catch(later('The re-key is still due'));
    return revoked;
  }

  /** Voids a role's tokens. The device gets a new one on its signature. */
  rotateToken(actor: Actor, id: string, role: Role, scopes?: Scope[]): Promise<Device> {
    return this.changeGrant(actor, id, role, 'token.rotated', (grant, device) => {
      if (scopes && !allowsAll(grant.scopes, scopes)) {
        throw new ClawdiaError(
          'FORBIDDEN',
          'A rotation cannot widen a device’s scopes.',
          'Have the device ask for them.',
        );
      }
      if (scopes && !allowsAll(scopes, grant.scopes)) this.checkNotNeeded(device);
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
      this.checkNotNeeded(device);
      return { ...grant, revokedAtMs: this.parts.clock.now() };
    });
  }

  /** What a new signing key means: every device but this machine's own asks again, and open invites die. */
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
      // A browser has no key to ask again with.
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
    const { database, devices, invites, audit } = this.parts;
    return database.write(async (tx) => {
      const device = this.target(actor, id);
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
      return changed;
    });
  }

  private target(actor: Actor, id: string): Device {
    const device = this.parts.devices.find(id);
    // The shared token stands for no device, and its holder can ask for any scope.
    const outranks = actor.deviceId === undefined || actor.deviceId === device.deviceId;
    if (outranks || allowsAll(actor.scopes, rightsOf(device).scopes)) return device;
    throw new ClawdiaError(
      'FORBIDDEN',
      `${device.displayName} has more rights than you.`,
      'Use the owner’s app or CLI.',
    );
  }

  private checkNotNeeded(device: Device): void {
    if (device.deviceId === this.parts.vault.localDeviceId) {
      throw new ClawdiaError(
        'FORBIDDEN',
        'That is the gateway’s own machine, which cannot be revoked.',
        'To stop it, quit Clawdia there.',
      );
    }
    this.parts.vault.checkNotLastOwner(device);
  }
}
