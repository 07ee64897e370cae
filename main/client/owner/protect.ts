// Protects keys that are in the vault already: a plan to show to the person, and then exactly that plan.

import { recognise } from '../../broker/known-keys';
import type { Left, Protecting } from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { describeBinding } from '../../protocol/records/binding';
import { halfOf } from '../../protocol/records/halves';
import { isOlder } from '../../protocol/version';
import { inBatches } from '../../vault/in-batches';
import type { Change } from '../../vault/owner/change';
import { joinHalf, lackingHalf } from '../../vault/owner/protection/join';
import { hasMoved, type Incoming } from '../../vault/owner/protection/placement';
import { Sight } from '../../vault/owner/protection/sight';
import { planStore, store } from '../../vault/owner/protection/writes';
import { isHalf } from '../../vault/protection';
import { notIn } from '../../vault/reader/reader';
import {
  entryAt,
  isLive,
  keyOf,
  liveVersions,
  type Place,
  plainReaders,
  requireCollection,
} from '../../vault/state';
import { BINDINGS, isAt } from '../../vault/use';
import type { Operator } from '../control/operator';
import { requireBroker } from './bindings';
import { fetchersAt } from './fetchers';
import { namesOf } from './standings';

/** The first release whose readers look in a collection's protected half. */
const FINDS_HALVES = '0.3.0';

/** Opens the keys of a collection that are to be protected, and lists the likely keys that are not. */
async function keysIn(change: Change, collection: string, only?: string[]) {
  const { base } = change;
  const [protection, bindings, sight] = [
    await change.protection(),
    await change.edits.standing(BINDINGS),
    await Sight.of(change),
  ];
  const half = isHalf(base, collection) ? collection : halfOf(collection);
  const inHalf = protection.places.filter(
    (place) => place.collection === half && isLive(base, half, place.name),
  );
  const plain = liveVersions(requireCollection(base, collection))
    .map(({ name }) => ({ collection, name }))
    .filter((place) => !inHalf.some(isAt(place)));
  const missing = only?.find((name) => ![...plain, ...inHalf].some((place) => place.name === name));
  if (missing) throw notIn(base, { collection, name: missing });

  const wanted = ({ name }: Place) => only?.includes(name) ?? true;
  const hasSibling = (name: string) => isLive(base, collection, name);
  const isKey = (place: Place) => protection.has(place) || bindings.some(isAt(place));
  const secrets: Incoming[] = [];
  const left: Left[] = [];
  const open = async (place: Place) => {
    const { current } = entryAt(base, place) ?? {};
    const [value] = current
      ? await change.keyring.open(base, place.collection, [{ ...current, name: place.name }], (bytes) =>
          bytes.slice(),
        )
      : [];
    return value ?? new Uint8Array();
  };
  for (const place of plain.filter(wanted)) {
    const { name } = place;
    const known = (value?: Uint8Array) =>
      isKey(place) ? {} : recognise(place, { hasSibling, value, isNamed: only !== undefined });
    const value = known() && !known()?.left ? await open(place) : undefined;
    const verdict = known(value);
    const twin = { collection: half, name, value: value ?? new Uint8Array() };
    const isTaken =
      value && half !== collection && isLive(base, half, name) && !(await change.alreadyStored([twin]))[0];
    if (verdict?.left) left.push(verdict.left);
    else if (isTaken) left.push({ name, why: 'taken', detail: half });
    else if (value) secrets.push({ ...place, value, protect: true, binding: verdict?.binding });
    if (verdict?.left || isTaken) value?.fill(0);
  }
  // A key that was protected by its name alone, in a released vault, may have left a copy behind.
  for (const place of inHalf.filter(wanted)) {
    const readable = [...(sight?.of(place).can.values() ?? [])].flat();
    if (readable.some((other) => other !== keyOf(place)) && !secrets.some(({ name }) => name === place.name))
      secrets.push({ ...place, value: await open(place), protect: true });
  }
  return { half, secrets, left, already: inHalf.filter(wanted).map(({ name }) => name) };
}

async function withKeys<T>(
  change: Change,
  collection: string,
  only: string[] | undefined,
  work: (keys: Awaited<ReturnType<typeof keysIn>>) => Promise<T>,
) {
  const keys = await keysIn(change, collection, only);
  return work(keys).finally(() => keys.secrets.map(({ value }) => value.fill(0)));
}

/** Says what `protect` would do, and changes nothing. With no names, it takes every key that it recognises. */
export async function protectable(
  operator: Operator,
  collection: string,
  only?: string[],
): Promise<Protecting> {
  requireBroker(operator);
  return (await operator.vault()).preview((change) =>
    withKeys(change, collection, only, async ({ half, secrets, left, already }) => {
      const { base } = change;
      const [plan, bindings] = [await planStore(change, secrets), await change.edits.standing(BINDINGS)];
      const [protection, sight, nameOf] = [
        await change.protection(),
        await Sight.of(change),
        await namesOf(operator),
      ];
      const seen = secrets.map((secret) => ({ name: secret.name, ...sight?.of(secret) }));
      const having = seen.map(({ name, can = [], could = [] }) => ({
        name,
        readers: new Map([...could, ...can]),
      }));
      const fetched = await fetchersAt(operator)(
        having.flatMap(({ readers }) => [...readers.values()].flat()),
      );
      const keeping = plainReaders(base, half).map(({ deviceId }) => deviceId);
      const lacking = half === collection ? [] : await lackingHalf(change, collection);
      const isJoined = protection.joined.includes(collection);
      const moving = plan.given.filter(hasMoved);
      const present = plainReaders(base, collection).flatMap(
        ({ kind, deviceId }) => (kind === 'device' && deviceId) || [],
      );
      const readers = [...new Set(having.flatMap((one) => [...one.readers.keys()]))].map((deviceId) => ({
        deviceId,
        displayName: nameOf(deviceId),
        could: having.filter((one) => one.readers.has(deviceId)).map(({ name }) => name),
        fetched: having
          .filter((one) => one.readers.get(deviceId)?.some((place) => fetched.get(deviceId)?.has(place)))
          .map(({ name }) => name),
        keepsReading: keeping.includes(deviceId),
        willUse:
          present.includes(deviceId) &&
          !keeping.includes(deviceId) &&
          !(isJoined && lacking.includes(deviceId)),
      }));
      const versions = await inBatches(moving.length > 0 ? present : [], (id) =>
        operator.call('devices.find', { id }).catch(() => undefined),
      );
      const copies = plan.others.filter(
        ({ isProtected, named }) => isProtected && isLive(base, named.collection, named.name),
      );
      const leftOver = left.filter(
        ({ name }) => !copies.some(({ named }) => isAt(named)({ collection, name })),
      );
      const mayJoin =
        half !== collection && !isJoined && base.collections.has(half) && !plan.joins.includes(collection);
      return {
        collection,
        to: half,
        names: secrets.map(({ name }) => name),
        addresses: Object.fromEntries(
          secrets.flatMap((secret) => {
            const binding = bindings.find(isAt(secret)) ?? secret.binding;
            return binding ? [[secret.name, describeBinding(binding)]] : [];
          }),
        ),
        already: already.filter((name) => !secrets.some((secret) => secret.name === name)),
        readers,
        copies: copies.map(({ named }) => named),
        withHistory: [
          ...moving.filter(({ named }) => entryAt(base, named)?.earlier.length),
          ...plan.others.filter((step) => !copies.includes(step)),
        ].map(({ name }) => name),
        left: leftOver,
        redirected: leftOver.flatMap(({ name, why, detail = '' }) =>
          why === 'redirected' ? { name, variable: detail } : [],
        ),
        older: versions.flatMap((device) =>
          device && isOlder(device.version, FINDS_HALVES) ? device.displayName : [],
        ),
        alreadyThere: mayJoin ? liveVersions(requireCollection(base, half)).map(({ name }) => name) : [],
        join: !mayJoin
          ? undefined
          : moving.length > 0 && lacking.length > 0
            ? 'needed'
            : protection.apart.includes(collection)
              ? 'declined'
              : 'offered',
        joining: mayJoin ? lacking.map(nameOf) : [],
      };
    }),
  );
}

/**
 * Carries out a plan. It fails if it would now take another secret, or take a key from a machine that the person
 * was not shown. `join` is the person's answer to the offer of joining the collection to its half.
 */
export async function protect(
  operator: Operator,
  shown: Pick<Protecting, 'collection' | 'names' | 'copies' | 'join'> & { readers: { deviceId: string }[] },
  join = shown.join === 'needed' ? true : undefined,
): Promise<void> {
  const { collection, names } = shown;
  await (await operator.vault()).commit((change) =>
    withKeys(change, collection, names, async ({ secrets }) => {
      const { base } = change;
      const { others } = await store(change, secrets);
      const unseen =
        names.find((name) => !secrets.some((secret) => secret.name === name)) ??
        others.find(
          ({ isProtected, named }) =>
            isProtected && isLive(base, named.collection, named.name) && !shown.copies.some(isAt(named)),
        )?.name;
      if (unseen)
        throw new ClawdiaError(
          'CONFLICT',
          `${unseen} has changed meanwhile, so nothing was done.`,
          'Look again.',
        );
      const isNew = ({ deviceId }: { deviceId?: string }) =>
        !shown.readers.some((reader) => reader.deviceId === deviceId);
      if (
        secrets.some((secret) => secret.collection === collection) &&
        plainReaders(base, collection).some(isNew)
      )
        throw new ClawdiaError(
          'CONFLICT',
          'Another machine reads these keys by now, so nothing was done.',
          'Look again.',
        );
      const protection = await change.protection();
      if (join && !isHalf(base, collection)) await joinHalf(change, collection);
      else if (join === false && !protection.apart.includes(collection)) protection.apart.push(collection);
    }),
  );
}
