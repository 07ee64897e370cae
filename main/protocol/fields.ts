import { bech32 } from '@scure/base';
import * as z from 'zod';
import { label } from './text/text';

/** Text from a peer, sanitised for display as it is parsed. */
export const labelField = z
  .string()
  .max(1024)
  .transform((text) => label(text));
export const nameField = labelField.refine((text) => text.length > 0, 'must not be empty');
export const idField = z.string().min(1).max(256);
export const tokenField = z.string().max(4096);
/** 32 bytes as unpadded base64url: an Ed25519 public key, or a SHA-256 such as a certificate pin. */
export const keyField = z.string().regex(/^[\w-]{43}$/, 'must be 32 bytes in base64url');
export const signatureField = z.string().max(128);

/** A collection's or a harness's name. It is also used as a folder name. */
export const slugField = z
  .string()
  .regex(/^[a-z0-9][a-z0-9_-]{0,63}$/, 'must be 1 to 64 lower-case letters, digits, "_" or "-"');

export const collectionsField = z.array(slugField).max(64);

/** A secret's name. It is also used as a file name. */
export const entryNameField = z
  .string()
  .regex(
    /^\w[\w.-]{0,127}$/,
    'must be 1 to 128 letters, digits, "_", "." or "-", and not start with the last two',
  );

export const ageRecipientField = z.string().refine((text) => {
  if (!/^age1[a-z0-9]{58}$/.test(text)) return false;
  return Boolean(bech32.decodeUnsafe(text));
}, 'must be an age public key (age1…)');
