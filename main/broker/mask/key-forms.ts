// The encodings in which a provider might echo a key.

/** Keys shorter than this are not masked: masking would garble replies, and so short a key is no secret. */
const SHORTEST = 8;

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

/** Lists a key as it is, in either case, JSON-escaped, percent-encoded, in hex and in base64. */
export function formsOf(key: string): Form[] {
  if (key.length < SHORTEST) return [];
  const bytes = Buffer.from(key);
  const inJson = JSON.stringify(key).slice(1, -1);
  const hex = (character: string) => character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0');
  // Encoders differ in which characters they escape, and in the case of the hex digits.
  const inUrls = [/[^\w.~!*'()-]/g, /[^\w.~/-]/g, /[^\w.~-]/g, /[^\w.*-]/g].map((signs) =>
    key.replace(signs, (sign) => `%${hex(sign)}`),
  );
  const escapedJson = [/[+<>&']/g, /[=<>&']/g].map((signs) =>
    inJson.replace(signs, (sign) => `\\u00${hex(sign)}`),
  );
  const escaped = [...inUrls, ...escapedJson];
  const texts = new Set([
    key,
    inJson,
    inJson.replaceAll('/', '\\/'),
    ...escaped,
    ...escaped.map((form) => form.replace(/(%|\\u00)[0-9A-F]{2}/g, (code) => code.toLowerCase())),
    ...[key, bytes.toString('hex')].flatMap((text) => [text.toLowerCase(), text.toUpperCase()]),
  ]);
  return [
    ...[...texts].map((text) => ({ bytes: Buffer.from(text) })),
    ...inBase64(bytes, 'base64'),
    ...inBase64(bytes, 'base64url'),
  ];
}
