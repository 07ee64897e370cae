import { readFileSync } from 'node:fs';
import { sha256Hex } from './keys/signing';
import { shippedFile } from './paths';

/** Returns the single-script installer of the CLI, with its hash. Undefined if this build lacks it. */
export function ownPackage(): { content: Buffer; sha256: string } | undefined {
  try {
    const content = readFileSync(shippedFile('dist', 'install.cjs'));
    return { content, sha256: sha256Hex(content) };
  } catch {
    return undefined;
  }
}
