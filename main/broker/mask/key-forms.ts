// The encodings in which a provider might echo a key.

/** Keys shorter than this are not masked: masking would garble replies, and so short a key is no secret. */
export const SHORTEST = 8;

export interface Form {
  bytes: Buffer;
  /** Set if the base64 character on that side holds a few bits of the key, mixed with its neighbour's. */
  sharesBefore?: boolean;
  sharesAfter?: boolean;
}

/**
 * Returns, for each of base64's three byte alignments, the part of the key's encoding that does not depend on
 * the surrounding bytes.
 */
function inBase64(key: Buffer, alphabet: 'base64' | 'base64url'): Form[] {
  return [0, 1, 2].map((shift) => {
    const text = Buffer.concat([Buffer.alloc(shift), key]).toString(alphabet);
    const end = shift + key.length;
    return {
      bytes: Buffer.from(text.slice(Math.ceil((shift * 4) / 3), Math.floor((end * 4) / 3))),
      sharesBefore: shift > 0,
      sharesAfter: end % 3 > 0,
    };
  });
}

/**
 * Returns the characters of a Basic credential that hold the key's bits: as the user, and as the password at
 * each alignment. The key's neighbour there is always the colon, so the other half, which a machine chooses,
 * has no say in what is searched for.
 */
function inBasic(key: string): string[] {
  const encoded = (login: string) => Buffer.from(login).toString('base64').replace(/=+$/, '');
  return [
    encoded(`${key}:`).slice(0, Math.ceil((key.length * 4) / 3)),
    ...[1, 2, 3].map((colons) => encoded(':'.repeat(colons) + key).slice(Math.floor((colons * 4) / 3))),
  ];
}

/** Lists a text as it is, in either case, JSON-escaped, percent-encoded, in hex and in base64. */
function echoesOf(sent: string): Form[] {
  const bytes = Buffer.from(sent);
  const inJson = JSON.stringify(sent).slice(1, -1);
  const hex = (character: string) => character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0');
  // Encoders differ in which characters they escape, and in the case of the hex digits.
  const inUrls = [/[^\w.~!*'()-]/g, /[^\w.~/-]/g, /[^\w.~-]/g, /[^\w.*-]/g].map((signs) =>
    sent.replace(signs, (sign) => `%${hex(sign)}`),
  );
  const escapedJson = [/[+<>&']/g, /[=<>&']/g].map((signs) =>
    inJson.replace(signs, (sign) => `\\u00${hex(sign)}`),
  );
  const escaped = [...inUrls, ...escapedJson];
  const texts = new Set([
    sent,
    inJson,
    inJson.replaceAll('/', '\\/'),
    ...escaped,
    ...escaped.map((form) => form.replace(/(%|\\u00)[0-9A-F]{2}/g, (code) => code.toLowerCase())),
    ...[sent, bytes.toString('hex')].flatMap((text) => [text.toLowerCase(), text.toUpperCase()]),
  ]);
  return [
    ...[...texts].map((text) => ({ bytes: Buffer.from(text) })),
    ...inBase64(bytes, 'base64'),
    ...inBase64(bytes, 'base64url'),
  ];
}

/** Lists every echo of a key, and of the key inside a Basic credential. */
export function formsOf(key: string): Form[] {
  if (key.length < SHORTEST) return [];
  const forms = new Map<string, Form>();
  for (const form of [key, ...inBasic(key)].flatMap(echoesOf)) {
    const text = form.bytes.toString();
    const same = forms.get(text);
    forms.set(text, {
      bytes: form.bytes,
      sharesBefore: form.sharesBefore || same?.sharesBefore,
      sharesAfter: form.sharesAfter || same?.sharesAfter,
    });
  }
  return [...forms.values()];
}
