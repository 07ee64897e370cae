// Stores what a person has typed or imported: chooses each secret's collection, protects the keys that were
// asked for, and says what happened.

import { isLogin, recognise } from '../../broker/known-keys';
import { describeLeft, type Left, LOGIN_WARNING, listed } from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { halfOf, shownAs, wholeOf } from '../../protocol/records/halves';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import { type EnvFile, secretsOf } from '../../vault/env-files/env-file';
import type { Change } from '../../vault/owner/change';
import { hasMoved, type Incoming } from '../../vault/owner/protection/placement';
import type { Stored } from '../../vault/owner/protection/writes';
import { doubtsAbout } from '../../vault/owner/review';
import type { Place } from '../../vault/state';
import { entryAt, isLive, plainReaders } from '../../vault/state';
import { BINDINGS } from '../../vault/use';
import type { Secret, VaultClient } from './secrets';

export interface Storing {
  /** With none, a protected or bound name goes where it is, and any other to `default`. */
  collection?: string;
  /** `all` protects whatever is given, and `known` only the providers' keys that are recognised. */
  protect?: 'all' | 'known';
  dryRun?: boolean;
  /** The version of each name that the person was shown. */
  expected?: Map<string, number>;
}

async function usualCollections(change: Change): Promise<(name: string) => string> {
  const { base } = change;
  const [protection, bindings] = await Promise.all([change.protection(), change.edits.standing(BINDINGS)]);
  const keys = [
    ...protection.places,
    ...bindings.filter(({ collection, name }) => isLive(base, collection, name)),
  ];
  return (name) => {
    const named = keys.filter((place) => place.name === name);
    const live = named.filter(({ collection }) => isLive(base, collection, name));
    const places = live.length > 0 ? live : named;
    const isUsual = ({ collection }: Place) =>
      [DEFAULT_COLLECTION, halfOf(DEFAULT_COLLECTION)].includes(collection);
    if (
      isLive(base, DEFAULT_COLLECTION, name) ||
      places.some((place) => isUsual(place) && protection.has(place))
    )
      return DEFAULT_COLLECTION;
    const [home = DEFAULT_COLLECTION, ...others] = new Set(places.map(({ collection }) => collection));
    // A restore can leave a name protected in a half whose collection is gone.
    if (others.length === 0) return base.collections.has(home) ? home : (wholeOf(home) ?? home);
    if (!places.some((place) => protection.has(place))) return DEFAULT_COLLECTION;
    const where = [home, ...others].map((collection) => shownAs(collection, protection.joined));
    throw new ClawdiaError(
      'AMBIGUOUS',
      `${name} is a key in ${where.join(' and ')}. Nothing was stored.`,
      'Name one with --collection.',
    );
  };
}

/** Stores secrets, all or none. Each result has the warnings to show for that secret. */
export async function storeSecrets(
  vault: VaultClient,
  secrets: Secret[],
  { collection, protect, dryRun, expected }: Storing,
) {
  const names = new Set(secrets.map(({ name }) => name));
  const verdicts = new Map<string, ReturnType<typeof recognise>>();
  const { stored, before, joined } = await vault.store(
    async (change) => {
      if (collection) await change.create(collection);
      const homeOf = collection ? () => collection : await usualCollections(change);
      return secrets.map((secret): Incoming => {
        const place = { collection: homeOf(secret.name), name: secret.name };
        const hasSibling = (name: string) => names.has(name) || isLive(change.base, place.collection, name);
        const verdict = recognise(place, { hasSibling, value: secret.value, isNamed: protect === 'all' });
        verdicts.set(secret.name, verdict);
        const protects = protect === 'all' || (protect === 'known' && verdict?.binding !== undefined);
        return {
          ...secret,
          ...place,
          mayConvert: protect !== undefined,
          ...(protects && { protect: true, binding: verdict?.binding }),
        };
      });
    },
    { dryRun, expected },
  );
  const results = stored.given.map((step, index) => {
    const { name, named, changed, isProtected, wasProtected } = step;
    const value = secrets[index]?.value ?? new Uint8Array();
    const verdict = verdicts.get(name);
    const isAsked = protect === 'all' || (protect === 'known' && verdict?.binding);
    const home = shownAs(step.collection, joined);
    const warnings = [
      ...(changed ? doubtsAbout(before, step.collection, { name, value }, named.collection) : []),
      isProtected && !wasProtected && !isAsked && `${name} holds a protected key, so it is protected too.`,
      !collection &&
        changed &&
        !isProtected &&
        home !== DEFAULT_COLLECTION &&
        `${name} is a bound key, so its new value goes to "${home}", where it is.`,
      hasMoved(step) && entryAt(before, named) && `The plain versions of ${name} are deleted.`,
      protect === 'all' && !wasProtected && isLogin(name, value) && `${name}: ${LOGIN_WARNING}`,
    ].filter((warning) => typeof warning === 'string');
    const isNew = ![step, named].some((place) => isLive(before, place.collection, name));
    const left: Left | undefined = isProtected ? undefined : verdict?.left;
    /** Set for a provider's key that machines will read, and that `protect` would have kept from them. */
    const isProtectable = !isProtected && verdict?.binding !== undefined;
    const isRead = plainReaders(before, step.collection).length > 0;
    return {
      name,
      collection: step.collection,
      home,
      changed,
      isNew,
      isProtected,
      isProtectable,
      isRead,
      left,
      warnings,
    };
  });
  return {
    results,
    notes: sideEffects(stored),
    protectedPlaces: [...stored.given, ...stored.others].filter(
      (step) => step.isProtected && (step.changed || !step.wasProtected),
    ),
  };
}

/** What a write did to other secrets, and whom it left out. */
export function sideEffects({ others, given, unjoined }: Stored): string[] {
  const [copies, cleared] = [
    others.filter((step) => step.isProtected),
    [...given, ...others].filter((step) => step.clears),
  ];
  return [
    copies.length > 0 &&
      `${listed(copies.map(({ name }) => name))} ${copies.length === 1 ? 'holds a protected key, and is' : 'hold protected keys, and are'} now kept in ${listed(copies.map((step) => `"${step.collection}"`))}${copies.some(hasMoved) ? ', with no earlier versions' : ''}.`,
    cleared.length > 0 &&
      `The earlier versions of ${listed(cleared.map(({ name }) => name))} held a protected key, and are deleted.`,
    ...unjoined.map(
      (collection) =>
        `Only machines with Use of "${halfOf(collection)}" can use what is protected there. \`clawdia vault protect --collection ${collection} --join\` gives that to all that have "${collection}".`,
    ),
  ].filter((note) => typeof note === 'string');
}

/** Stores a file's values, and reports which were new, changed or the same. A dry run only reports. */
export async function importEnvFile(vault: VaultClient, file: EnvFile, how: Storing) {
  const { results, notes, protectedPlaces } = await storeSecrets(vault, secretsOf(file), how);
  const names = (test: (result: (typeof results)[number]) => boolean) =>
    results.filter(test).map(({ name }) => name);
  const doubts = results.flatMap(({ name, warnings, left }) =>
    [...warnings, ...(left && how.protect ? [describeLeft(left)] : [])].map((message) => ({
      line: file.lines.get(name) ?? 0,
      message,
    })),
  );
  return {
    new: names(({ changed, isNew }) => changed && isNew),
    changed: names(({ changed, isNew }) => changed && !isNew),
    same: names(({ changed }) => !changed),
    protected: names(({ isProtected }) => isProtected),
    protectable: names(({ isProtectable }) => isProtectable),
    /** True if a machine could fetch one of `protectable` as soon as it is stored. */
    isAtRisk: results.some(({ isProtectable, isRead, changed }) => isProtectable && isRead && changed),
    collections: [...new Set(results.filter(({ changed }) => changed).map(({ home }) => home))],
    protectedPlaces: protectedPlaces.map(({ collection, name }) => ({ collection, name })),
    notes,
    warnings: [...file.warnings, ...doubts].sort((a, b) => a.line - b.line),
  };
}
