// A browser as a recipient: it verifies the log and decrypts in the page, with a key of its own.

import { ed25519 } from '@noble/curves/ed25519.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { base64, base64urlnopad, hex } from '@scure/base';
import type { Api } from '../../main/protocol/methods/table';
import { checkWords } from '../../main/protocol/pairing/check-words';
import { type Fetch, type Head, headSchema } from '../../main/protocol/records/vault';
import { libraryOpener } from '../../main/vault/age';
import type { Primitives } from '../../main/vault/format';
import { noAccess } from '../../main/vault/reader/keyring';
import { vaultOverview } from '../../main/vault/reader/overview';
import { VaultReader } from '../../main/vault/reader/reader';
import { newKey, storedKey } from './browser-key';

const HEAD = 'clawdia.vault-head.v1';

const bytesOf = (data: string | Uint8Array) =>
  typeof data === 'string' ? new TextEncoder().encode(data) : data;

const primitives: Primitives = {
  opener: libraryOpener,
  verify(publicKey, text, signature) {
    try {
      return ed25519.verify(
        base64urlnopad.decode(signature),
        bytesOf(text),
        base64urlnopad.decode(publicKey),
      );
    } catch {
      return false;
    }
  },
  sha256: (data) => hex.encode(sha256(bytesOf(data))),
  toBase64: base64.encode,
  fromBase64: base64.decode,
};

let reader: VaultReader | undefined;

async function openReader(api: Api): Promise<VaultReader | undefined> {
  const kept = await storedKey();
  if (!kept) return undefined;
  const newestHead = () => headSchema.safeParse(JSON.parse(localStorage.getItem(HEAD) ?? 'null')).data;
  const remember = async (head: Head) => {
    if (head.seq > (newestHead()?.seq ?? 0)) localStorage.setItem(HEAD, JSON.stringify(head));
  };
  const source = {
    log: (after: number) => api.call('vault.log', { after }),
    fetch: (request: Fetch) => api.call('vault.fetch', request),
  };
  reader ??= new VaultReader(source, kept, { ownerKey: kept.ownerKey, newestHead, remember }, primitives);
  return reader;
}

export async function overview(api: Api) {
  const opened = await openReader(api);
  return opened && vaultOverview(opened);
}

export async function reveal(api: Api, collection: string, name: string): Promise<string> {
  const value = await (await openReader(api))?.get(name, collection);
  if (!value) throw noAccess('the vault');
  const text = new TextDecoder().decode(value);
  value.fill(0);
  return text;
}

export async function ownWords(): Promise<string | undefined> {
  const kept = await storedKey();
  return kept && checkWords(kept, kept.ownerKey);
}

/** Makes a fresh key, pins the owner's, and asks for a grant. */
export async function askForAccess(api: Api): Promise<void> {
  const { clawdia } = await api.call('gateway.status', {});
  const { ageRecipient, keep } = await newKey(clawdia?.ownerKey);
  await api.call('vault.offerKey', { ageRecipient });
  await keep();
  localStorage.removeItem(HEAD);
  reader = undefined;
}
