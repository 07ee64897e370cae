import { randomUUID } from 'node:crypto';
import { ClawdiaError } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import type { ParamsOf } from '../../protocol/methods/table';
import { startProof } from '../../protocol/wire/proofs';
import { gatewayTooOld } from '../../protocol/wire/replies';
import type { Operator } from '../control/operator';

/** This machine signs the start if it is an owner. Otherwise the gateway does, if it holds an owner key. */
export async function startSession(
  operator: Operator,
  { keepRunning: asked, ...given }: ParamsOf<'sessions.start'>,
) {
  if (asked && !operator.control.supports('keep-running')) throw gatewayTooOld('keep a session running');
  const keepRunning = asked || undefined;
  const work = { ...given, keepRunning };
  const { identity } = operator.dialled;
  const isPinnedOwner = identity?.publicKey === operator.connection.ownerKey;
  if (!identity || !(isPinnedOwner || (await operator.remoteOwner())))
    return operator.call('sessions.start', work);
  const { harness, prompt, requires, timeoutMs = TIMES.session } = work;
  const { deviceId, linkNonce } = await operator.call('sessions.choose', {
    harness,
    requires,
    keepRunning,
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
    startProof({ sessionId, deviceId, linkNonce, harness, prompt, timeoutMs, keepRunning }),
  );
  return operator.call('sessions.start', {
    ...work,
    sessionId,
    deviceId,
    timeoutMs,
    signed: { key: identity.publicKey, signature },
  });
}
