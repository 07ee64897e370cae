import * as z from 'zod';
import { completePairing, fetchNonce } from '../agent/enrol';
import { LOCAL } from '../platform/identity';
import { ClawdiaError } from '../protocol/errors';
import { recoveryProof } from '../protocol/proofs';
import type { RecoveryKey } from '../vault/owner/recovery-key';
import { signerWith } from '../vault/state';
import type { Connection } from './connections';
import { dial } from './dial';
import { expectReply, send } from './http';
import type { Profile } from './profile';
import { routeTo } from './transport';
import { VaultClient } from './vault';

/**
 * Makes this machine an owner. The recovery key never leaves it: it signs a challenge for a one-hour token,
 * which admits the machine, and then signs the record in the log that every device will check.
 */
export async function recover(
  profile: Profile,
  known: Connection,
  key: RecoveryKey,
  name?: string,
): Promise<Connection> {
  const identity = await profile.identities.loadOrCreate(known.endpoint);
  let connection = known;
  if (known.endpoint !== LOCAL) {
    const { nonce, connection: seen } = await fetchNonce(profile, known);
    const route = await routeTo(profile, seen);
    const reply = await send(route, '/api/auth/recover', ({ unvouchedPin: pin }) => ({
      nonce,
      pin,
      deviceId: identity.deviceId,
      signingKey: key.publicKey,
      signature: key.sign(recoveryProof(nonce, identity.deviceId, pin)),
    }));
    const { token } = expectReply(reply, z.object({ token: z.string() }), route);
    connection = await completePairing(profile, seen, {
      token,
      role: 'operator',
      path: '/api/auth/recover-complete',
      name,
    });
  }
  const dialled = await dial(profile, connection, { role: 'operator' });
  try {
    const vault = new VaultClient(profile, dialled, key);
    if (signerWith(await vault.reader.sync(), key.publicKey)?.kind !== 'recovery') {
      throw new ClawdiaError(
        'FORBIDDEN',
        'That is not a recovery key of this vault.',
        'Check that it is this gateway’s, and has not been revoked.',
      );
    }
    await vault.makeOwner(identity);
    await vault.rekey();
    await profile.connections.prefer(dialled.connection);
    return dialled.connection;
  } finally {
    dialled.control.close();
  }
}
