/** The alphabet of RFC 8628, section 6.1: no vowels, so no code spells a word, and no digit lookalikes. */
export const CODE_ALPHABET = 'BCDFGHJKLMNPQRSTVWXZ';
export const CODE_LENGTH = 8;
export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const OAUTH_CLIENT = 'clawdia';

const CODE = new RegExp(`^[${CODE_ALPHABET}]{${CODE_LENGTH}}$`);

/** Normalises a typed user code, or a link that holds one, to `XXXX-XXXX`. Undefined if it is invalid. */
export function readUserCode(typed: string): string | undefined {
  const inLink = /[?&]user_code=([^&#\s]+)/.exec(typed)?.[1];
  const letters = (inLink ?? typed)
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[^\p{L}\p{N}]/gu, '');
  return CODE.test(letters) ? `${letters.slice(0, 4)}-${letters.slice(4)}` : undefined;
}
