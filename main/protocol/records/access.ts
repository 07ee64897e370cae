// Who gets what. Every way of joining, and every later grant, turns what a person chose into one plan here.
// A plan gives nothing that was not chosen, but for `default` to a machine that has no access to it, and the use
// of a collection's protected keys to a machine that is given that collection.
import { halfOf, wholeOf } from './halves';
import { DEFAULT_COLLECTION } from './vault';

export const LEVELS = ['None', 'Use', 'Read'] as const;
export type Level = (typeof LEVELS)[number];

/** The collections that a machine reads, and those whose protected keys it only uses. */
export interface Access {
  collections: string[];
  use: string[];
}

export const NO_ACCESS: Access = { collections: [], use: [] };
export const USUAL_ACCESS: Access = { collections: [DEFAULT_COLLECTION], use: [] };

/** `returning` is a member whose tokens were all voided. It gets exactly what is chosen, and loses the rest. */
export type Standing = 'new' | 'member' | 'returning';

export interface Chosen extends Partial<Access> {
  /** The collections to take away. */
  none?: string[];
  /** True for a choice that was made with no machine in view, as an invite's is. It changes no level that is set. */
  offered?: boolean;
  /** For a choice made earlier: the protected keys, as `collection/name`, that the person knew it would show. */
  reveals?: string[];
}

export function levelIn(
  { collections, use = [] }: { collections: string[]; use?: string[] },
  name: string,
): Level {
  return collections.includes(name) ? 'Read' : use.includes(name) ? 'Use' : 'None';
}

/** Access as people see it. The use of a joined half is part of Read of its collection, or else is Use of that. */
export function asSeen(
  { collections, use = [] }: { collections: string[]; use?: string[] },
  joined: readonly string[],
): Access {
  const wholes = use.map((name) => (joined.includes(wholeOf(name) ?? '') ? (wholeOf(name) ?? name) : name));
  return { collections, use: [...new Set(wholes)].filter((name) => !collections.includes(name)) };
}

/** What a new machine is usually given, as far as these collections allow. */
export function usualAmong(collections: string[]): Access {
  return { collections: USUAL_ACCESS.collections.filter((name) => collections.includes(name)), use: [] };
}

/** Fills in what the person left unsaid. */
export function withUsual(chosen: Chosen, usual: Access): Chosen & Access {
  const use = chosen.use ?? (chosen.collections ? [] : usual.use);
  const collections = (chosen.collections ?? usual.collections).filter((name) => !use.includes(name));
  return { ...chosen, collections, use };
}

/** An earlier choice gives Use, in place of Read, of a half that has since taken a key which the person was not shown. */
export function withoutSurprises(
  chosen: Chosen & Access,
  revealed: { collection: string; name: string }[],
): Chosen & Access {
  const { reveals, collections, use } = chosen;
  const isSurprise = (half: string) =>
    reveals !== undefined &&
    revealed.some(({ collection, name }) => collection === half && !reveals.includes(`${half}/${name}`));
  return {
    ...chosen,
    collections: collections.filter((name) => !isSurprise(name)),
    use: [...use, ...collections.filter(isSurprise)],
  };
}

/** What a machine is given if nothing is chosen. */
export function usualAccess(held: Access, standing: Standing, joined: readonly string[]): Access {
  const seen = asSeen(held, joined);
  if (standing === 'returning') return seen;
  return standing === 'new' && levelIn(seen, DEFAULT_COLLECTION) !== 'Use' ? USUAL_ACCESS : NO_ACCESS;
}

/** All that a machine has afterwards. `joined` are the collections that have a protected half. */
export function planAccess(
  held: Access,
  standing: Standing,
  given: Chosen,
  joined: readonly string[],
): Access {
  const chosen = withUsual(given, usualAccess(held, standing, joined));
  const seen = asSeen(held, joined);
  const exactly = standing === 'returning';
  const named = [...chosen.collections, ...chosen.use, ...(chosen.none ?? [])];
  const levels = new Map<string, Level>();
  if (!exactly) for (const name of [...held.collections, ...held.use]) levels.set(name, levelIn(held, name));

  for (const name of named) {
    const had = levelIn(seen, name) === 'None' ? levelIn(held, name) : levelIn(seen, name);
    const level = chosen.offered && had !== 'None' ? had : levelIn(chosen, name);
    // Only a choice for this very machine gives back the use of a half that was taken from it.
    const isUnchanged = level === had && (exactly || chosen.offered);
    levels.set(name, isUnchanged ? levelIn(held, name) : level);
    const half = halfOf(name);
    if (!joined.includes(name) || named.includes(half)) continue;
    if (level === 'None' || (isUnchanged && levelIn(held, half) === 'None')) levels.set(half, 'None');
    else if (levels.get(half) !== 'Read' || (level === 'Use' && !isUnchanged)) levels.set(half, 'Use');
  }
  const having = (wanted: Level) => [...levels].flatMap(([name, level]) => (level === wanted ? name : []));
  return { collections: having('Read'), use: having('Use') };
}
