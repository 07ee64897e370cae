// A browser's own age key, which it keeps in IndexedDB.

import { identityToRecipient } from 'age-encryption';
import { del, get, set } from 'idb-keyval';
import { ClawdiaError } from '../../main/protocol/errors';

const KEY = 'clawdia.vault-key.v1';
const WRAPPED_KEY = 'clawdia.wrapped-vault-key.v1';

export interface BrowserKey {
  ageIdentity: CryptoKey;
  ageRecipient: string;
  ownerKey?: string;
}

/** WebKit cannot read an X25519 key back from IndexedDB, so there it is kept wrapped by an AES key. */
interface WrappedKey extends Omit<BrowserKey, 'ageIdentity'> {
  wrapper: CryptoKey;
  iv: Uint8Array<ArrayBuffer>;
  wrapped: ArrayBuffer;
}

const read = <T>(name: string) => get<T | null>(name).catch(() => undefined);

async function generate(extractable: boolean): Promise<CryptoKey> {
  const pair = await crypto.subtle
    ?.generateKey({ name: 'X25519' }, extractable, ['deriveBits'])
    .catch(() => undefined);
  if (pair && 'privateKey' in pair) return pair.privateKey;
  throw new ClawdiaError(
    'FORBIDDEN',
    'This browser cannot make a key that stays inside it.',
    'Use a current browser, at an https:// address.',
  );
}

async function canKeep(key: CryptoKey): Promise<boolean> {
  const trial = 'clawdia.trial';
  await set(trial, key).catch(() => {});
  return Boolean(await read(trial).finally(() => del(trial)));
}

export async function storedKey(): Promise<BrowserKey | undefined> {
  const plain = await read<BrowserKey>(KEY);
  if (plain) return plain;
  const found = await read<WrappedKey>(WRAPPED_KEY);
  if (!found) return undefined;
  const { wrapper, iv, wrapped, ...known } = found;
  const ageIdentity = await crypto.subtle.unwrapKey(
    'pkcs8',
    wrapped,
    wrapper,
    { name: 'AES-GCM', iv },
    'X25519',
    false,
    ['deriveBits'],
  );
  return { ...known, ageIdentity };
}

/** A fresh key, which replaces the stored one when `keep` is called. */
export async function newKey(ownerKey?: string): Promise<{ ageRecipient: string; keep(): Promise<void> }> {
  const isKeptAsItIs = await canKeep(await generate(false));
  const ageIdentity = await generate(!isKeptAsItIs);
  const known = { ageRecipient: await identityToRecipient(ageIdentity), ownerKey };
  const keep = async () => {
    if (isKeptAsItIs) return set(KEY, { ...known, ageIdentity } satisfies BrowserKey);
    const wrapper = await crypto.subtle.generateKey({ name: 'AES-GCM', length: 256 }, false, [
      'wrapKey',
      'unwrapKey',
    ]);
    const iv = crypto.getRandomValues(new Uint8Array(12));
    const wrapped = await crypto.subtle.wrapKey('pkcs8', ageIdentity, wrapper, { name: 'AES-GCM', iv });
    await set(WRAPPED_KEY, { ...known, wrapper, iv, wrapped } satisfies WrappedKey);
    await del(KEY);
  };
  return { ageRecipient: known.ageRecipient, keep };
}
