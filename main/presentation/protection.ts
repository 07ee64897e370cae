// The sentences about who holds a key. Each is made from what `vault/owner/protection/sight.ts` found, and from nothing else.
import type { Binding } from '../protocol/records/binding';
import { describeBinding } from '../protocol/records/binding';
import { exactTime } from '../protocol/text/duration';
import type { Named } from './devices';

type Place = { collection: string; name: string };
/** `as` is the `collection/name` of the copy or earlier version by which it has the value. */
type Reader = Named & { fetched: boolean; as?: string };

export interface Standing extends Place {
  /** An owner has protected it. */
  isMeant: boolean;
  /** That, and no machine but an owner can decrypt its value, under any name and in any kept version. */
  isProtected: boolean;
  boundTo?: string;
  readers: Reader[];
  formerReaders: Reader[];
  users: Named[];
}

/** A likely key that is not protected, and why. */
export interface Left {
  name: string;
  why: 'unknown' | 'redirected' | 'login' | 'taken';
  detail?: string;
}

export interface Protecting {
  collection: string;
  to: string;
  names: string[];
  /** Where each of them may be sent. */
  addresses: Record<string, string>;
  /** Keys that are protected already. */
  already: string[];
  /** Other secrets that hold one of these keys, and are protected with them. */
  copies: Place[];
  withHistory: string[];
  left: Left[];
  redirected: { name: string; variable: string }[];
  readers: (Named & { could: string[]; fetched: string[]; keepsReading: boolean; willUse: boolean })[];
  /** Readers whose Clawdia is too old to look in a protected half. */
  older: string[];
  /** Set if the half is there already, and is not joined to the collection. */
  join?: 'needed' | 'offered' | 'declined';
  alreadyThere: string[];
  /** The machines that joining would let use the half. */
  joining: string[];
}

const LISTED = 12;

export function listed(names: string[]): string {
  const unique = [...new Set(names)];
  return (
    unique.slice(0, LISTED).join(', ') + (unique.length > LISTED ? ` and ${unique.length - LISTED} more` : '')
  );
}

const machines = (all: Named[]) => listed(all.map(({ displayName }) => displayName));
const sentences = (lines: (string | false | undefined)[]) => lines.filter((line) => typeof line === 'string');
const them = (names: unknown[]) => (names.length === 1 ? 'it' : 'them');

export const LOGIN_WARNING =
  'It is the login of a subscription, and the provider’s terms may forbid relaying it.';

export function describeLeft({ name, why, detail }: Left): string {
  const bind = `\`clawdia vault bind ${name} --to ADDRESS\`, and protect it then`;
  return `${name} is not protected. ${
    {
      unknown: `Clawdia does not know where it is sent. If it is an API key, say so with ${bind}.`,
      redirected: `${detail} says where it is sent, which may not be its usual provider. Give that address to ${bind}.`,
      login: `${LOGIN_WARNING} \`clawdia vault protect ${name}\` protects it all the same.`,
      taken: `"${detail}" has another value under that name. Rename or remove one of the two.`,
    }[why]
  }`;
}

export function describeJoin({ collection, to, alreadyThere, joining }: Protecting): string {
  const now =
    joining.length > 0
      ? `${listed(joining)}, and any machine that is given "${collection}" later,`
      : `Any machine that is given "${collection}"`;
  return `${now} will be able to use all that is in "${to}"${alreadyThere.length > 0 ? `: ${listed(alreadyThere)}` : ''}.`;
}

/** What protecting keys does, and what it cannot undo, a sentence at a time. */
export function describeProtection(plan: Protecting): string[] {
  const { collection, to, names, addresses, copies, readers, withHistory, older } = plan;
  const having = (test: (reader: (typeof readers)[number]) => boolean) => readers.filter(test);
  const [users, keeping] = [having((one) => one.willUse), having((one) => one.keepsReading)];
  const untouched = having((one) => one.fetched.length === 0 && !one.keepsReading);
  return sentences([
    ...names
      .slice(0, LISTED)
      .map(
        (name) =>
          `${name} will be protected${addresses[name] ? `, and sent only to ${addresses[name]}` : ''}.`,
      ),
    names.length > LISTED && `So will ${listed(names.slice(LISTED))}.`,
    ...copies.map(
      (copy) =>
        `${copy.name}${copy.collection === collection ? '' : ` in "${copy.collection}"`} holds the same key, and will be protected too.`,
    ),
    withHistory.length > 0 && `The earlier versions of ${listed(withHistory)} are deleted.`,
    users.length > 0 && `${machines(users)} will get a placeholder, which works while this gateway is awake.`,
    plan.join === 'needed' && describeJoin(plan),
    older.length > 0 &&
      `${listed(older)} must be upgraded to find ${them(names)} with \`--collection ${collection}\` or \`vault:${collection}/NAME\`. A \`run --watch\` there keeps the real key until you restart it.`,
    keeping.length > 0 && `${machines(keeping)} can read "${to}", and so will go on reading ${them(names)}.`,
    ...having((one) => one.fetched.length > 0).map(
      ({ displayName, fetched }) =>
        `${displayName} has already read ${listed(fetched)}. Get a new value to be sure that it holds none.`,
    ),
    untouched.length > 0 &&
      `${machines(untouched)} could have read ${listed(untouched.flatMap(({ could }) => could))}. Only a new value makes sure.`,
    // A longer value that held the key and has been deleted cannot be searched, so "never" is not known.
    readers.length === 0 && `No machine but an owner is known to have been able to read ${them(names)}.`,
  ]);
}

function withNames(readers: Reader[]): string {
  return listed(readers.map(({ displayName, as }) => (as ? `${displayName} (as ${as})` : displayName)));
}

/** Who has seen a protected key's value, if anybody has or could have. */
export function describeSeen({ formerReaders }: Standing): string | undefined {
  const [did, could] = [true, false].map((fetched) => formerReaders.filter((one) => one.fetched === fetched));
  const parts = sentences([
    did?.length ? `${machines(did)} fetched this secret before` : false,
    could?.length ? `${machines(could)} could have read it before` : false,
  ]);
  return parts.join(', and ') || undefined;
}

/** A few words for a list, about a secret that an owner has protected. */
export function describeBriefly(standing: Standing): string {
  if (!standing.isProtected) return `readable by ${withNames(standing.readers)}`;
  return sentences(['protected', !standing.boundTo && 'bound to no address', describeSeen(standing)]).join(
    '; ',
  );
}

/** What falls short for a secret that an owner has protected. There is nothing to say if all is well. */
export function shortcomings(standing: Standing): string[] {
  const { name, readers, boundTo } = standing;
  const seen = describeSeen(standing);
  return sentences([
    readers.length > 0 &&
      `${name} can still be read by ${withNames(readers)}.${readers.some(({ as }) => as) ? ` \`clawdia vault protect ${name}\` takes the copies away.` : ''}`,
    !boundTo &&
      `${name} is bound to no address, so no machine can use it. \`clawdia vault bind ${name} --to ADDRESS\` says where it may be sent.`,
    seen && `${name}: ${seen}. Only a new value makes sure.`,
  ]);
}

/** What a machine that loses the use of these secrets may still know. */
export function describeHeld(deviceId: string, standings: Standing[]): string {
  const held = standings.filter(({ readers, formerReaders }) =>
    [...readers, ...formerReaders].some((one) => one.deviceId === deviceId),
  );
  return held.length === 0
    ? 'There is nothing to change, as it is not known to have been able to read these keys.'
    : `It was once able to read ${listed(held.map(({ name }) => name))}, so change ${them(held)}.`;
}

/** Says which protected keys a machine reads if it is given these collections. Undefined if there are none. */
export function describeRevealed(
  who: string,
  collections: string[],
  revealed: Place[] = [],
): string | undefined {
  const names = revealed.filter(({ collection }) => collections.includes(collection)).map(({ name }) => name);
  return names.length > 0
    ? `${who} will read the ${names.length === 1 ? 'protected key' : 'protected keys'} ${listed(names)}, and not a placeholder.`
    : undefined;
}

export function describeUnprotecting(names: string[], readers: Named[]): string {
  return readers.length > 0
    ? `${machines(readers)} will read ${listed(names)}, and so will any machine that is given Read later.`
    : `Any machine that is given Read will read ${listed(names)}.`;
}

export interface Lapse {
  bindings: Binding[];
  users: (Named & { collection: string })[];
  offline: [string, number][];
}

export const IF_STOLEN =
  'If it was stolen, check each address: a thief could have bound a key, and its next value would go there too.';

/** What an owner has signed, a line for each. */
export function describeLapse({ bindings, users, offline }: Lapse): string[] {
  return [
    ...bindings.map((binding) => `${binding.name} may be sent to ${describeBinding(binding)}.`),
    ...[...new Set(users.map(({ collection }) => collection))].map(
      (collection) =>
        `${machines(users.filter((user) => user.collection === collection))} may use "${collection}".`,
    ),
    ...offline.map(([collection, ms]) => `"${collection}" is kept offline for ${exactTime(ms)}.`),
  ];
}
