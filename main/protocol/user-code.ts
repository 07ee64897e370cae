/** RFC 8628 section 6.1: no vowels, so no words, and nothing that looks like a digit. */
export const CODE_ALPHABET = 'BCDFGHJKLMNPQRSTVWXZ';
export const CODE_LENGTH = 8;
export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const OAUTH_CLIENT = 'clawdia';

const CODE = new RegExp(`^[${CODE_ALPHABET}]{${CODE_LENGTH}}$`);

/** The printed form of a code, however it was typed, or pasted inside its link. */
export function readUserCode(typed: string): string | undefined {
  const inLink = /[?&]user_code=([^&#\s]+)/.exec(typed)?.[1];
  const letters = (inLink ?? typed)
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[^\p{L}\p{N}]/gu, '');
  return CODE.test(letters) ? `${letters.slice(0, 4)}-${letters.slice(4)}` : undefined;
}
