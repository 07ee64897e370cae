import { ClawdiaError } from './errors';
import { label } from './text';

const SHORTEST_PREFIX = 4;

/** Finds what a person named: by a whole id, else by name, else by the start of an id, if only one fits. */
export function findNamed<T>(
  candidates: Iterable<T>,
  typed: string,
  describe: (candidate: T) => { ids: (string | undefined)[]; name?: string },
): T | undefined {
  const text = typed.trim().toLowerCase();
  const all = [...candidates].map((candidate) => ({ candidate, ...describe(candidate) }));
  const exact = all.filter(({ ids }) => ids.some((id) => id?.toLowerCase() === text));
  // Names and prefixes rank together: a device must not win a prefix by taking it as its name.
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
