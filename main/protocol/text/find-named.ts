import { ClawdiaError } from '../errors';
import { label } from './text';

const SHORTEST_PREFIX = 4;

/**
 * Finds the candidate that a user typed: by a whole id, or else by a name or an id prefix. Throws `AMBIGUOUS`
 * if more than one matches.
 */
export function findNamed<T>(
  candidates: Iterable<T>,
  typed: string,
  describe: (candidate: T) => { ids: (string | undefined)[]; name?: string },
): T | undefined {
  const text = typed.trim().toLowerCase();
  const all = [...candidates].map((candidate) => ({ candidate, ...describe(candidate) }));
  const exact = all.filter(({ ids }) => ids.some((id) => id?.toLowerCase() === text));
  // Names and id prefixes rank equally, so a device cannot hijack another's prefix by using it as a name.
  const found =
    exact.length > 0
      ? exact
      : all.filter(
          ({ ids, name }) =>
            name?.toLowerCase() === text ||
            (text.length >= SHORTEST_PREFIX && ids.some((id) => id?.startsWith(text))),
        );
  if (found.length > 1) {
    throw new ClawdiaError(
      'AMBIGUOUS',
      `"${label(typed)}" matches ${found.length} of them.`,
      'Give more of the id.',
    );
  }
  return found[0]?.candidate;
}
