// Decides where each value is stored. A secret is protected if its name is, or if it holds a protected value,
// and it then belongs in its collection's protected half. This only plans: `writes.ts` carries a plan out.

import { ClawdiaError } from '../../../protocol/errors';
import { slugField } from '../../../protocol/fields';
import type { Binding } from '../../../protocol/records/binding';
import { halfOf } from '../../../protocol/records/halves';
import { gatewayTooOld } from '../../../protocol/wire/replies';
import { isHalf } from '../../protection';
import { entryAt, isLive, keyOf, type Place, plainReaders, type Version, versionsOf } from '../../state';
import type { Change } from '../change';
import type { Gate } from './gate';

export interface Incoming extends Place {
  value: Uint8Array;
  restores?: number;
  /** Protect it, if it is not protected yet. */
  protect?: boolean;
  /** If it holds a protected key, let that make a plain secret of this name protected, and delete its versions. */
  mayConvert?: boolean;
  /** Where it may be sent, if it becomes protected and neither it nor its value is bound. */
  binding?: Binding;
}

/** Where one secret goes. */
export interface Step extends Place {
  /** The place by which it was named. If this is another, the entry there is deleted with its versions. */
  named: Place;
  isProtected: boolean;
  wasProtected: boolean;
  /** False if that place has this value already. */
  changed: boolean;
  /** Its earlier versions hold a protected key, and are deleted. */
  clears?: boolean;
}

export interface Placement {
  /** One step for each secret that was given, in their order. */
  given: Step[];
  /** The steps for other secrets, which hold a protected key now or in an earlier version. */
  others: Step[];
}

export const hasMoved = ({ named, collection }: Step) => named.collection !== collection;

/** `opening` are collections that a machine is about to read. Every protected key and copy must leave those. */
export async function place(change: Change, secrets: Incoming[], opening: string[] = []): Promise<Placement> {
  const gate = await change.gate();
  if (!gate && secrets.some(({ protect }) => protect)) throw gatewayTooOld('protect a key');
  const byName = secrets.map((secret) =>
    secret.protect ? safePlace(change, secret) : gate?.protection.homeOf(change.state, secret),
  );
  const same = await change.alreadyStored(secrets.map((secret, index) => ({ ...secret, ...byName[index] })));
  const fresh = secrets.filter(({ protect }, index) => protect || (byName[index] && !same[index]));
  const ids = (await gate?.protectValues(fresh.map(({ value }) => value))) ?? [];

  const given: Step[] = [];
  for (const [index, secret] of secrets.entries()) {
    const isCopy = !byName[index] && gate && gate.guarded(gate.prints.search(secret.value)).length > 0;
    const converts =
      isCopy && !secret.mayConvert && isLive(change.state, secret.collection, secret.name) && !same[index];
    if (converts) throw pastedKey(secret);
    const home = isCopy ? safePlace(change, secret) : byName[index];
    const [isSame] = isCopy ? await change.alreadyStored([{ ...secret, ...home }]) : [same[index]];
    given.push(step(change, gate, secret, home, !isSame));
  }
  return { given, others: gate ? sweep(change, gate, given, ids, opening) : [] };
}

function pastedKey({ name }: Place): ClawdiaError {
  return new ClawdiaError(
    'VAULT_PROTECTED',
    `That value holds a protected key, and ${name} is a plain secret. Nothing was stored.`,
    `Check the value. Storing it with --protect takes ${name} from its readers, and deletes its plain versions.`,
  );
}

function safePlace({ state }: Change, { collection, name }: Place): Place {
  if (isHalf(state, collection)) return { collection, name };
  if (slugField.safeParse(halfOf(collection)).success) return { collection: halfOf(collection), name };
  throw new ClawdiaError(
    'INVALID_REQUEST',
    `The name "${collection}" is too long for a collection with protected keys.`,
    'Use one of at most 59 characters.',
  );
}

/** `home` is set for a secret that is to be protected. */
function step(
  { state }: Change,
  gate: Gate | undefined,
  secret: Place,
  home: Place | undefined,
  changed: boolean,
): Step {
  const named = { collection: secret.collection, name: secret.name };
  const wasProtected = home !== undefined && gate?.protection.has(home) === true;
  const planned = { ...(home ?? named), named, isProtected: home !== undefined, wasProtected, changed };
  const isTaken = hasMoved(planned) && changed && isLive(state, planned.collection, planned.name);
  // After a restore the key replaces what the half had then, as it had done since. That stays as an earlier version.
  if (
    isTaken &&
    !gate?.protection.unsettled &&
    (!wasProtected || isLive(state, named.collection, named.name))
  )
    throw new ClawdiaError(
      'CONFLICT',
      `${named.name} cannot be protected in "${named.collection}", because "${planned.collection}" has another ${named.name}. Nothing was changed.`,
      `Rename or remove one of the two, naming its collection with --collection.`,
    );
  if (hasMoved(planned)) gate?.protection.delete(named);
  if (home) gate?.protection.add(home);
  return planned;
}

/** Finds the stored secrets that hold one of the values `ids` or, in `opening`, anything protected. */
function sweep(change: Change, gate: Gate, given: Step[], ids: string[], opening: string[]): Step[] {
  const { base, state } = change;
  const { protection } = gate;
  const givenAt = new Map(given.map((one) => [keyOf(one.named), one]));
  const others: Step[] = [];
  for (const [collection, { entries }] of base.collections) {
    const isOpening = opening.includes(collection);
    if (!isOpening && ids.length === 0) continue;
    const isOutOfReach = isHalf(state, collection) && plainReaders(state, collection).length === 0;
    for (const [name, entry] of entries) {
      const here = { collection, name };
      const [own, now] = [givenAt.get(keyOf(here)), entryAt(state, here)];
      if (!now || own?.isProtected || (protection.has(here) && !isOpening)) continue;
      const holds = ({ seq }: Version) =>
        gate.guarded(gate.heldAt({ ...here, seq })).some((id) => isOpening || ids.includes(id));
      const inHalf = { collection: halfOf(collection), name };
      // A backup from before the key was protected has it under its plain name, perhaps with an older value.
      const isFromBackup =
        protection.unsettled && protection.has(inHalf) && !isLive(state, inHalf.collection, name);
      if (protection.has(here) || (!own && !now.removed && (holds(entry.current) || isFromBackup))) {
        const home = safePlace(change, here);
        const there = entryAt(state, home);
        const digest = gate.digestAt({ ...here, seq: entry.current.seq });
        const isThere =
          there?.removed === false &&
          (now.removed || gate.digestAt({ ...home, seq: there.current.seq }) === digest);
        others.push(step(change, gate, here, home, !isThere));
      } else if (!isOutOfReach && versionsOf(entry).some(holds)) {
        if (own) own.clears = true;
        else others.push({ ...step(change, gate, here, undefined, false), clears: true });
      }
    }
  }
  return others;
}
