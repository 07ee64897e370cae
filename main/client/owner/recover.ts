import * as z from 'zod';
import { ClawdiaError } from '../../protocol/errors';
import { isOwnerFingerprint, ownerFingerprint } from '../../protocol/pairing/owner-fingerprint';
import { recoveryProof } from '../../protocol/wire/proofs';
import { LOCAL } from '../../storage/keys/identity';
import type { RecoveryKey } from '../../vault/owner/recovery-key';
import { signerWith } from '../../vault/state';
import { dial } from '../control/handshake';
import { completePairing, fetchNonce } from '../joining/enrol';
import { type Connection, EMBEDDED } from '../profile/connections';
import { leadsHome, usesOwnGateway } from '../profile/own-gateway';
import type { Profile } from '../profile/profile';
import { expectReply, send } from '../transport/http';
import { routeTo } from '../transport/route';
import { notRecoveryKey, VaultClient } from './secrets';

export interface RecoverOptions {
  name?: string;
  /** The first owner's fingerprint, as a paired device prints it. */
  fingerprint?: string;
  /** Asks the person for that fingerprint, if the recovery key has not vouched for the vault. */
  askFingerprint?(): Promise<string>;
}

const WHERE =
  'Any paired device prints it with `clawdia identity`. Do not take it from the gateway’s own machine.';

function unproven(): ClawdiaError {
  return new ClawdiaError(
    'VAULT_UNPROVEN',
    'This recovery key has not vouched for that vault, so the gateway could have made the vault up. Nothing was signed.',
    `Give the owner’s fingerprint with --owner-fingerprint. ${WHERE}`,
  );
}

function checkFingerprint(typed: string, { ownerKey }: Connection): void {
  if (isOwnerFingerprint(typed, ownerKey)) return;
  throw new ClawdiaError(
    'OWNER_CHANGED',
    'That is not the fingerprint of the owner that this gateway names. Nothing was signed.',
    `Check it for a slip. If it is right, this is not your vault. ${WHERE}`,
  );
}

/**
 * Makes this machine an owner. The recovery key never leaves it: it signs a challenge for a one-hour token,
 * which admits the machine, and then signs the record in the log that every device will check.
 *
 * A gateway knows the key's public halves, and could build a vault of its own around them. So nothing is
 * pinned or signed until the log shows a record that the key signed, or the person vouches for the owner.
 */
export async function recover(
  profile: Profile,
  given: Connection,
  key: RecoveryKey,
  options: RecoverOptions = {},
): Promise<Connection> {
  const known = given.endpoint !== LOCAL && (await leadsHome(profile, given)) ? EMBEDDED : given;
  const isLocal = known.endpoint === LOCAL;
  let { fingerprint } = options;
  const requireFingerprint = async (connection: Connection) => {
    fingerprint ??= await options.askFingerprint?.();
    if (!fingerprint) throw unproven();
    checkFingerprint(fingerprint, connection);
  };

  if (isLocal && !profile.identities.find(LOCAL)) {
    (await dial(profile, EMBEDDED, { role: 'operator' })).control.close();
    throw new ClawdiaError(
      'CONFLICT',
      'This machine’s gateway has not made it a member: it is blind, or has not been restarted since its keys were reset.',
      'For a blind gateway, run `clawdia recover ADDRESS` on the machine that is to be the owner.',
    );
  }
  const identity = await profile.identities.loadOrCreate(known.endpoint);
  let connection: Connection = { ...known, provisional: true };
  if (!isLocal) {
    const { nonce, connection: seen } = await fetchNonce(profile, connection);
    if (fingerprint !== undefined) checkFingerprint(fingerprint, seen);
    const route = await routeTo(profile, seen);
    const reply = await send(route, '/api/auth/recover', ({ unvouchedPin: pin }) => ({
      nonce,
      pin,
      deviceId: identity.deviceId,
      signingKey: key.publicKey,
      signature: key.sign(recoveryProof(nonce, identity.deviceId, pin)),
    }));
    const { token, vouched } = expectReply(
      reply,
      z.object({ token: z.string(), vouched: z.boolean().optional() }),
      route,
    );
    // `vouched` is only a hint. Asking before pairing spares an honest gateway a member that then gives up.
    // The log is checked below.
    if (vouched === false) await requireFingerprint(seen);
    const path = '/api/auth/recover-complete';
    connection = await completePairing(profile, seen, { token, role: 'operator', path, name: options.name });
  }
  const dialled = await dial(profile, connection, { role: 'operator' });
  try {
    const signer = signerWith(await new VaultClient(profile, dialled, key).reader.sync(), key.publicKey);
    if (signer?.kind !== 'recovery') throw notRecoveryKey();
    const { provisional: _provisional, ...accepted } = dialled.connection;
    if (fingerprint !== undefined || (!signer.vouched && !isLocal)) await requireFingerprint(accepted);
    else if (!signer.vouched) profile.warn(unprovenBackup(accepted));

    await profile.connections.save(accepted);
    if (dialled.token) await profile.keep(accepted, 'operator', dialled.token);
    const vault = new VaultClient(profile, { ...dialled, connection: accepted }, key);
    await vault.makeOwner(identity);
    await vault.rekey();
    if (!isLocal) await profile.connections.prefer(accepted, await usesOwnGateway(profile));
    return accepted;
  } finally {
    dialled.control.close();
  }
}

function unprovenBackup({ ownerKey = '' }: Connection): string {
  return `This recovery key had not vouched for this vault, whose owner’s fingerprint is ${ownerFingerprint(ownerKey)}. If the backup came from a machine that you do not trust, compare that with \`clawdia identity\` on a paired device before you store anything.`;
}
