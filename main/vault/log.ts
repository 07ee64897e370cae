// A record counts only if it continues the chain of hashes, and is signed by the pinned owner or by a key that
// earlier records made an owner or a recovery key. Readers, owners and the gateway all replay the log here.

import { ClawdiaError } from '../protocol/errors';
import { describeFault } from '../protocol/json';
import type { SignedRecord } from '../protocol/records/vault';
import { type Body, bodySchema, LOG_LABEL, LOG_VERSION, type Primitives } from './format';
import { Draft } from './operations';
import { signerWith, type VaultState } from './state';

export const DISTRUST =
  'Do not trust this gateway until you know why. `clawdia vault verify` checks everything.';

export function forgedLog(fault: string): ClawdiaError {
  return new ClawdiaError('VAULT_FORGED_LOG', `The vault’s log is forged or damaged: ${fault}.`, DISTRUST);
}

export function recordHash({ body }: SignedRecord, primitives: Primitives): string {
  return primitives.sha256(LOG_LABEL + body);
}

/** Parses the JSON of a signed body. Throws `STORE_TOO_NEW` if its format version is above `newest`. */
export function readVersioned(
  body: string,
  what: string,
  newest: number,
  notJson: () => ClawdiaError,
): unknown {
  let value: { v?: unknown } | null;
  try {
    value = JSON.parse(body);
  } catch {
    throw notJson();
  }
  checkVersion(value, what, newest);
  return value;
}

export function checkVersion(value: { v?: unknown } | null, what: string, newest: number): void {
  if (typeof value?.v !== 'number' || value.v <= newest) return;
  const message = `${what} has format version ${value.v}, and this Clawdia reads up to ${newest}.`;
  throw new ClawdiaError('STORE_TOO_NEW', message, 'Upgrade Clawdia on this machine.');
}

export function readBody({ body }: SignedRecord): Body {
  const value = readVersioned(body, 'The vault’s log', LOG_VERSION, () => forgedLog('a record is not JSON'));
  const parsed = bodySchema.safeParse(value);
  if (!parsed.success) throw forgedLog(describeFault(parsed.error));
  return parsed.data;
}

/**
 * Verifies records and returns the state after applying them. The vault's first record must be signed by
 * `ownerKey`, and each later one by a key that earlier records made an owner or a recovery key. Throws at the
 * first invalid record.
 */
export function extend(
  state: VaultState,
  records: SignedRecord[],
  ownerKey: string | undefined,
  primitives: Primitives,
): VaultState {
  if (records.length === 0) return state;
  const draft = new Draft(state);
  for (const record of records) {
    const seq = draft.head.seq + 1;
    const body = readBody(record);
    if (body.seq !== seq || body.prev !== draft.head.hash)
      throw forgedLog(`record ${seq} does not follow the one before it`);
    const signer = signerWith(draft, body.by);
    const authorised = seq === 1 ? body.by === ownerKey : signer;
    if (!authorised) throw forgedLog(`record ${seq} is signed by a key that is not an owner’s`);
    if (!primitives.verify(body.by, LOG_LABEL + record.body, record.signature))
      throw forgedLog(`record ${seq} has a bad signature`);
    if (signer?.kind === 'recovery') draft.recipients.set(signer.recipient, { ...signer, vouched: true });
    // The first record adds its own signer, who counts as the maker of the other recipients it adds.
    for (const operation of body.ops) draft.apply(operation, body.at, signer ?? signerWith(draft, body.by));
    draft.check();
    draft.head = { seq, hash: recordHash(record, primitives) };
    draft.id ||= draft.head.hash;
  }
  return draft.state();
}
