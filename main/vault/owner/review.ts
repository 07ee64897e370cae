// Warnings about secrets that a user is storing. No message includes a value.

import { wholeOf } from '../../protocol/records/halves';
import type { VaultState } from '../state';
import { isLive } from '../state';
import { CHOOSE_COLLECTION, loadsCode } from '../variables';

interface Stored {
  name: string;
  value: Uint8Array;
}

const NEWLINE = 10;

/** Returns warnings about a secret that a change adds or alters. `before` is the vault without it, and `leaving` a collection that it is moving out of. */
export function doubtsAbout(
  before: VaultState,
  collection: string,
  { name, value }: Stored,
  leaving?: string,
): string[] {
  const replaces = isLive(before, collection, name);
  const elsewhere = [...before.collections.keys()].filter(
    (other) => !replaces && other !== leaving && isLive(before, other, name),
  );
  const readers = wholeOf(collection) ? '' : `Whoever reads "${collection}" gets this value. `;
  const doubts = [
    loadsCode(name, value) &&
      `${name} decides which code a program loads, so \`clawdia run\` leaves it out unless --only names it.`,
    elsewhere.length > 0 &&
      `${name} is also in ${elsewhere.join(' and ')}, so a plain \`clawdia run\` stops on a machine that has both. ${readers}${CHOOSE_COLLECTION}`,
    value.length > 0 &&
      value.indexOf(NEWLINE) === value.length - 1 &&
      `${name} ends in a newline, which is part of the value. \`echo\` adds one, and \`printf %s\` does not.`,
    replaces &&
      value.length === 0 &&
      `${name} had a value, and this one is empty. \`clawdia vault restore\` brings one back.`,
  ];
  return doubts.filter((doubt) => doubt !== false);
}
