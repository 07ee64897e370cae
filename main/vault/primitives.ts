import { sha256Hex, verifySignature } from '../platform/signing';
import type { Primitives } from './format';

export const nodePrimitives: Primitives = {
  verify: verifySignature,
  sha256: sha256Hex,
  toBase64: (bytes) => Buffer.from(bytes).toString('base64'),
  fromBase64: (text) => Buffer.from(text, 'base64'),
};
