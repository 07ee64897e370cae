import { base64urlnopad, hex } from '@scure/base';
import * as z from 'zod';
import { ClawdiaError } from '../errors';
import { keyField } from '../fields';
import { gatewayUrl } from './address';
import { readUserCode } from './user-code';

/** The gateway that a new machine is to join. With a token, it is an invite. */
export interface Destination {
  url: string;
  pin?: string;
  ownerKey?: string;
  /** A Clawdia invite. */
  token?: string;
  /** The token of an `oc-pair://` link. */
  bootstrapToken?: string;
}

/** Builds an invite link, which needs no shell quoting. The pin and the owner's key are in the token. */
export function inviteLink(url: string, token: string): string {
  return `clawdia://join/${url.replace('://', '/')}/${token}`;
}

export function setupLink(
  url: string,
  bootstrapToken: string,
  expiresAtMs: number,
  fingerprint?: string,
): string {
  const tlsFingerprint = fingerprint && hex.encode(base64urlnopad.decode(fingerprint));
  const code = { url: url.replace(/^http/, 'ws'), bootstrapToken, expiresAtMs, tlsFingerprint };
  return `oc-pair://${base64urlnopad.encode(new TextEncoder().encode(JSON.stringify(code)))}`;
}

function decoded<S extends z.ZodType>(schema: S, encoded = ''): z.output<S> | undefined {
  try {
    return schema.parse(JSON.parse(new TextDecoder().decode(base64urlnopad.decode(encoded))));
  } catch {
    return undefined;
  }
}

const inviteClaims = z.object({
  kind: z.literal('pairing'),
  pin: keyField.optional(),
  /** The owner's key, in `owner` or else `invite`. Empty if a blind gateway has no owner yet. */
  invite: keyField.or(z.literal('')).optional(),
  owner: keyField.or(z.literal('')).optional(),
});

const setupCode = z.object({
  url: z.string(),
  bootstrapToken: z.string(),
  tlsFingerprint: z.string().optional(),
});

/** Parses a certificate pin: a SHA-256 in base64url, or in hex with or without colons. */
export function readPin(typed: string): string {
  const text = typed.trim().replace(/^sha256[:/]+/i, '');
  const digits = text.replaceAll(':', '');
  if (/^[0-9a-f]{64}$/i.test(digits)) return base64urlnopad.encode(hex.decode(digits.toLowerCase()));
  if (keyField.safeParse(text).success) return text;
  throw new ClawdiaError(
    'USAGE',
    'That is not a certificate pin.',
    '`clawdia status` on the gateway shows it.',
  );
}

function ownerIn(claims: z.output<typeof inviteClaims> | undefined): string | undefined {
  return (claims?.owner ?? claims?.invite) || undefined;
}

export function readInvite(url: string, token: string): Destination {
  const parts = token.split('.');
  const claims = decoded(inviteClaims, parts[1]);
  if (!claims || parts[2]?.length !== 43) {
    throw misplaced(token) ?? cutShort('invite');
  }
  const address = gatewayUrl(url);
  const pin = address.startsWith('https:') ? claims.pin : undefined;
  return { url: address, token, pin, ownerKey: ownerIn(claims) };
}

/**
 * Reads anything that `join` takes: an address, an invite link, an `oc-pair://` link, or a printed command.
 */
export function readDestination(pasted: string): Destination {
  const text = pasted
    .trim()
    .replace(/^CLAWDIA_INVITE=(\S+) .*/s, '$1')
    .replace(/^(npx )?clawdia join\s+/, '')
    .replace(/^["'<]|["'>]$/g, '');
  if (text.startsWith('clawdia:')) {
    const [, scheme, rest, token] =
      /^clawdia:\/\/join\/(https?)\/(\S+)\/([\w.-]+)$/.exec(text.replace(/\s/g, '')) ?? [];
    if (!token) throw cutShort('invite');
    return readInvite(`${scheme}://${rest}`, token);
  }
  const code = decoded(setupCode, text.replace(/^oc-pair:\/\//, ''));
  if (code) {
    const pin = code.tlsFingerprint ? readPin(code.tlsFingerprint) : undefined;
    // A Clawdia gateway's token names its owner in this kind of link too.
    const ownerKey = ownerIn(decoded(inviteClaims, code.bootstrapToken.split('.')[1]));
    return { url: gatewayUrl(code.url), bootstrapToken: code.bootstrapToken, pin, ownerKey };
  }
  if (text.startsWith('oc-pair:')) throw cutShort('link');
  const wrong = misplaced(text);
  if (wrong) throw wrong;
  return { url: gatewayUrl(text) };
}

function cutShort(what: string): ClawdiaError {
  return new ClawdiaError('USAGE', `That ${what} is cut short or changed.`, 'Copy all of it again.');
}

/**
 * Recognises a key, link, token or code that was pasted in the wrong place. The returned error says where it
 * belongs, and does not quote it.
 */
export function misplaced(text: string): ClawdiaError | undefined {
  const says = (what: string, where: string) => new ClawdiaError('USAGE', `That is ${what}.`, where);
  if (/^AGE-SECRET-KEY-/i.test(text)) return says('a recovery key', 'Give it only to `clawdia recover`.');
  if (text.includes('#signin=')) return says('a sign-in link', 'Open it in a browser.');
  if (/^(clawdia|oc-pair):\/\//.test(text)) {
    return says('an invite link', 'On the new machine, run `clawdia join` with it.');
  }
  if (/^eyJ[\w-]+\.[\w-]+\.[\w-]{43}$/.test(text)) {
    return says(
      'a token',
      'An invite’s token goes to `clawdia pair --url ADDRESS --token -` on the new machine.',
    );
  }
  if (/^\w{4}-\w{4}$|user_code=/.test(text) && readUserCode(text)) {
    return says('a user code', 'Type it in the owner’s app, or give it to `clawdia devices approve`.');
  }
  return undefined;
}
