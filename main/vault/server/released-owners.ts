// An owner of an earlier release knows nothing of protection, so its records have passed no gate. The gateway
// repeats here what it can see of `gate.ts`. Replay does none of this, or old logs would stop opening.
import { ClawdiaError } from '../../protocol/errors';
import { halfOf } from '../../protocol/records/halves';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import type { Operation } from '../format';
import { isHalf, type Protection } from '../protection';
import { entryAt, isLive, type Place, type VaultState } from '../state';

interface Record {
  ops: Operation[];
  before: VaultState;
  after: VaultState;
}

/** `holdsProtected` is given only where the gateway has an owner's key, and so can look at a value. */
export async function checkUngated(
  { ops, before, after }: Record,
  protection: Protection,
  holdsProtected?: (place: Place) => Promise<boolean>,
): Promise<void> {
  // A record that also removes a protected key is a `mv`, which names both the key and where it goes.
  const isMove = ops.some((op) => op.op === 'remove' && protection.has(op));
  const names = new Set(protection.places.map(({ name }) => name));
  for (const op of ops) {
    if (op.op === 'put' && !isMove && !protection.has(op) && !isHalf(after, op.collection)) {
      const { collection, name } = op;
      // `default` is where that release stores a secret when no collection is named.
      const isNamed =
        collection === DEFAULT_COLLECTION
          ? names.has(name)
          : protection.has({ collection: halfOf(collection), name });
      if ((isNamed && !isLive(before, collection, name)) || (await holdsProtected?.(op)))
        throw refusal(name, collection);
    }
    if (
      op.op === 'grant' &&
      op.collection === DEFAULT_COLLECTION &&
      !after.recipients.get(op.recipient)?.signingKey
    ) {
      const key = protection.places.find(
        (place) => place.collection === op.collection && entryAt(after, place),
      );
      if (key) throw refusal(key.name, op.collection);
    }
  }
}

function refusal(name: string, collection: string): ClawdiaError {
  return new ClawdiaError(
    'VAULT_PROTECTED',
    `${name} is protected or holds a protected key, and this would let the readers of "${collection}" read it.`,
    'Upgrade Clawdia on this machine, and do it again.',
  );
}
