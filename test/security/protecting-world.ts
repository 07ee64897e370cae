// The steps that protect keys, and the checks on them. The model says what owners asked for, and leaves it to the
// vault where a protected secret is kept. Who can read a value is found by trying every key on every file.

import { expect } from 'vitest';
import { join } from '../../main/agent/join';
import { bindingFor } from '../../main/broker/bind';
import { bind, unbind } from '../../main/client/owner/bindings';
import { storeSecrets } from '../../main/client/owner/import';
import { protect, protectable } from '../../main/client/owner/protect';
import { standings } from '../../main/client/owner/standings';
import { keepLapsing, lapsingWith } from '../../main/client/revoking/lapse';
import { readDestination } from '../../main/protocol/pairing/links';
import { revokeFrom, secrets } from '../support/gateway';
import { World } from './world';

export const KEY_NAMES = ['A', 'B', 'HF_TOKEN', 'NPM_TOKEN'];
const KEYS = ['first-key-1', 'second-key-2', 'third-key-3', 'fourth-key-4', 'fifth-key-5', 'sixth-key-6'];
export const KEY_VALUES = [...KEYS, ...KEYS, 'first-key-1\n', 'Bearer second-key-2', 'red'];

const WHOLES = { keys: 'default', 'prod-keys': 'prod' };
const HALVES = { default: 'keys', prod: 'prod-keys' };
const placeOf = (key) =>
  Object.fromEntries(key.split('/').map((part, index) => [index ? 'name' : 'collection', part]));
/** The name by which people know a secret. */
const shown = (key) => key.replace(/^[^/]*/, (collection) => WHOLES[collection] ?? collection);
const sorted = (names) => [...new Set(names)].sort();
const namesOf = (readers) => sorted(readers.map(({ displayName }) => displayName));

export class ProtectingWorld extends World {
  restoresWithKey = true;
  /** What must stay protected, whatever is restored: names as people know them, and values. */
  names = new Set();
  values = new Set();
  /** For each party, every value that it has ever been able to decrypt. */
  everCould = new Map();
  /** The files that a step other than a purge has deleted. A later reader's key must not open those either. */
  deleted = [];
  marked = new Set();
  shieldsSeen = 0;

  constructor() {
    super();
    const { mark } = this.steps;
    Object.assign(this.steps, this.moreSteps(), {
      mark: (choices) => {
        this.marked.add(this.entry(choices.number)[1]);
        return mark(choices);
      },
      import: ({ collection, value, name }) =>
        this.write(collection, { A: `first in ${collection}`, [name]: value }),
    });
  }

  /** A step may be refused, but only by name, and then it has changed nothing. */
  async take(step, choices, history) {
    const head = this.g.hub.vault.store.state.head;
    this.readBefore =
      step === 'restore'
        ? undefined
        : new Map([...this.parties.keys()].map((name) => [name, this.model.reads(name)]));
    try {
      await super.take(step, choices);
    } catch (error) {
      if (
        !/^(VAULT_PROTECTED|CONFLICT)$/.test(error.code) ||
        /join|restore$|backUp|recover|revoke|Owner/i.test(step)
      )
        throw Object.assign(error, { message: `${error.message} (after ${history})` });
      expect(this.g.hub.vault.store.state.head, history).toEqual(head);
    }
  }

  store(collection, name, value, profile) {
    return this.write(collection, { [name]: value }, { profile });
  }

  async write(collection, values, { profile, protects } = {}) {
    await this.asOwner(
      (_, vault) => storeSecrets(vault, secrets(values), { collection, protect: protects && 'all' }),
      profile,
    );
    for (const [name, value] of Object.entries(values)) this.wrote(`${collection}/${name}`, value, protects);
  }

  wrote(key, value, protects) {
    const [present = key, before] = this.model.live().find(([other]) => shown(other) === shown(key)) ?? [];
    if (protects || (this.names.has(shown(key)) && value !== before)) this.guard(key, value);
    this.model.entries.set(present, { values: [value], removed: false });
  }

  guard(key, value) {
    this.names.add(shown(key));
    if (value.trim().length >= 8) this.values.add(value.trim());
  }

  member(number) {
    const name = this.choose(number, ({ state, owner }) => state === 'member' && !owner);
    return name ? [name, this.identityOf(name).deviceId] : [];
  }

  setAccess(id, chosen) {
    return this.asOwner(async (owner, vault) =>
      vault.setAccess(await owner.call('devices.find', { id }), chosen),
    );
  }

  async accessOf(id) {
    const { collections, use = [] } = (await this.g.call('devices.find', { id })).vault;
    return { collections, use };
  }

  bindAs(key, profile) {
    const { collection, name } = placeOf(key);
    return this.asOwner(
      (owner) => bind(owner, bindingFor(collection, name, { to: ['api.example.net'] })),
      profile,
    );
  }

  moreSteps() {
    const onEntry = (work) => (choices) => {
      const [key, value] = this.entry(choices.number);
      return key && work({ ...choices, key, present: value, place: placeOf(key) });
    };
    const onMember = (work) => (choices) => {
      const [party, id] = this.member(choices.number);
      return party && work({ ...choices, party, id });
    };
    return {
      setProtected: ({ collection, name, value }) =>
        this.write(collection, { [name]: value }, { protects: true }),

      protect: onEntry(async ({ key, present }) => {
        const { collection, name } = placeOf(shown(key));
        const { names } = await this.asOwner(async (owner) => {
          const plan = await protectable(owner, collection, [name]);
          await protect(owner, plan);
          return plan;
        });
        if (names.length > 0) this.guard(key, present);
      }),

      unprotect: async ({ number }) => {
        const keys = this.model.live().filter(([key]) => this.names.has(shown(key)));
        const [key, value] = keys[number % keys.length] ?? [];
        if (!key) return;
        await this.asOwner((_, vault) => vault.unprotect([placeOf(key)]));
        this.names.delete(shown(key));
        for (const one of this.values) if (value.includes(one)) this.values.delete(one);
      },

      bind: onEntry(({ key }) => this.bindAs(key)),
      unbind: async ({ number }) => {
        const bindings = await this.asOwner((_, vault) => vault.bindings());
        if (bindings.length > 0)
          await this.asOwner((owner) => unbind(owner, bindings[number % bindings.length]));
      },

      rename: onEntry(async ({ key, present, place, collection, name }) => {
        await this.asOwner((_, vault) => vault.move([{ from: place, to: { collection, name } }]));
        this.model.remove(key, false);
        this.wrote(`${collection}/${name}`, present, false);
        if (this.names.has(shown(key))) this.names.add(`${collection}/${name}`);
      }),

      copy: onEntry(({ present, collection, name, number }) =>
        this.write(collection, {
          [name]: number % 3 ? present : `https://user:${present.trim()}@example.net`,
        }),
      ),

      restoreVersion: onEntry(async ({ key, place, number }) => {
        const { values, versions } = this.model.entries.get(key);
        const index = number % values.length;
        await this.asOwner((_, vault) => vault.restore(place.collection, place.name, versions[index]));
        this.wrote(key, values[index]);
      }),

      undo: async ({ number }) => {
        const live = this.model.live().map(([key]) => shown(key));
        const removed = [...this.model.entries].filter(
          ([key, entry]) =>
            entry.removed &&
            !live.includes(shown(key)) &&
            (!WHOLES[placeOf(key).collection] || this.names.has(shown(key))),
        );
        const [key, entry] = removed[number % removed.length] ?? [];
        if (!key) return;
        await this.asOwner((_, vault) =>
          vault.setRemoved([{ ...placeOf(key), seen: entry.versions.at(-1) }], false),
        );
        this.wrote(key, entry.values.at(-1));
      },

      grantUse: onMember(async ({ party, id, collection }) => {
        const { joined } = this.g.hub.vault.store.protection;
        await this.setAccess(id, { collections: [], use: [collection] });
        const covered = joined.includes(collection) ? [collection, HALVES[collection]] : [collection];
        this.model.take(
          party,
          this.model.reads(party).filter((one) => covered.includes(one)),
        );
        expect((await this.accessOf(id)).use).toEqual(expect.arrayContaining(covered));
      }),

      grantNothingNamed: onMember(async ({ party, id }) => {
        const { use } = await this.accessOf(id);
        const { joined } = this.g.hub.vault.store.protection;
        await this.setAccess(id, { offered: true });
        if (!use.some((one) => one === 'default' || (one === 'keys' && joined.includes('default'))))
          this.pending = [party, ['default']];
      }),

      grantHalf: onMember(async ({ party, id, collection }) => {
        if (!this.model.collections.includes(HALVES[collection])) return;
        await this.setAccess(id, { collections: [HALVES[collection]] });
        this.model.grant(party, [HALVES[collection]]);
      }),

      inviteAgain: onMember(async ({ party, id }) => {
        const before = await this.accessOf(id);
        if (!before.use.includes('default')) return;
        const { link } = await this.g.call('invites.create', {});
        await join(this.parties.get(party).profile, readDestination(link), {
          role: 'node',
          timeoutMs: 20_000,
        });
        expect(await this.accessOf(id)).toEqual(before);
      }),

      secondOwnerComesAndGoes: onEntry(async ({ key, number }) => {
        await this.steps.recover();
        await this.check('a second owner came');
        const party = [...this.parties.keys()].at(-1);
        const [place] = this.model.live().find(([other]) => shown(other) === shown(key));
        await this.bindAs(place, this.parties.get(party).profile);
        await this.check('a second owner bound a key');
        const { deviceId } = this.identityOf(party);
        await this.asOwner(async (owner, vault) => {
          const before = await vault.bindings();
          if (number % 2)
            expect(await keepLapsing(owner, await lapsingWith(owner, [deviceId]))).toBeUndefined();
          await revokeFrom(owner, deviceId);
          expect((await vault.bindings()).length).toBe(before.length - (number % 2 ? 0 : 1));
        });
        this.model.revoke(party);
      }),
    };
  }

  /** Reads every kept version with the recovery key, and brings the model's storage into line with that. */
  async observe(history) {
    const { database, vault } = this.g.hub;
    const { ageIdentity, ageRecipient } = this.recovery;
    this.wrapped = await database.sql.selectFrom('vault_keys').selectAll().execute();
    const before = this.files ?? [];
    this.files = await database.sql.selectFrom('vault_files').selectAll().orderBy('version').execute();
    const kept = new Set(this.files.map(({ file }) => file));
    if (!/(remove|restore)$/.test(history))
      this.deleted.push(...before.filter(({ file, collection }) => !kept.has(file) && !WHOLES[collection]));
    const entries = new Map();
    for (const { collection, name, version, file } of this.files) {
      const key = this.wrapped.find((row) => row.collection === collection && row.recipient === ageRecipient);
      const { removed } = vault.store.state.collections.get(collection).entries.get(name);
      const { values = [], versions = [] } = entries.get(`${collection}/${name}`) ?? {};
      const value = this.open(this.open(ageIdentity, key.file).trim(), file);
      entries.set(`${collection}/${name}`, {
        removed,
        values: [...values, value],
        versions: [...versions, version],
      });
    }
    const listed = () =>
      this.model
        .live()
        .map(([key, value]) => `${shown(key)} = ${value}`)
        .sort();
    const asked = listed();
    Object.assign(this.model, { entries, collections: [...vault.store.state.collections.keys()] });
    expect(listed(), `the secrets after ${history}`).toEqual(asked);
    if (this.pending) this.model.grant(...this.pending);
    this.pending = undefined;
    for (const [name, { owner, knows }] of this.model.devices) {
      if (owner) this.model.promote(name);
      // A grant may clear a collection in the same step, so a new reader never had what was there before.
      for (const [collection, known] of knows)
        if (this.readBefore && !this.readBefore.get(name)?.includes(collection)) known.clear();
      for (const [collection, known] of knows)
        for (const value of this.model.kept(collection)) known.add(value);
    }
  }

  async check(history) {
    await this.observe(history);
    await super.check(history);
  }

  async checkExposed(history) {
    const opens = (name, file) =>
      [...this.parties.get(name).keys].flatMap((key) => this.open(key, file) ?? []);
    const machines = [...this.parties.keys()].filter((name) => !this.model.devices.get(name)?.owner);
    const can = new Map();
    for (const name of this.parties.keys()) {
      can.set(
        name,
        this.files.flatMap(({ collection, file }) =>
          opens(name, file).map((value) => ({ collection, value })),
        ),
      );
      this.everCould.set(
        name,
        new Set([...(this.everCould.get(name) ?? []), ...can.get(name).map(({ value }) => value)]),
      );
    }
    const mayKnow = (name, value) =>
      this.everCould.get(name).has(value) || this.model.leaked.get(value)?.has(name);
    const holdsKey = (value) => [...this.values].some((key) => value.includes(key));
    for (const name of machines) {
      const isByName = (collection) => WHOLES[collection] && this.model.reads(name).includes(collection);
      const found = can.get(name).filter(({ collection, value }) => holdsKey(value) && !isByName(collection));
      expect(found, `the protected values that ${name} can decrypt after ${history}`).toEqual([]);
      const old = this.deleted.flatMap(({ file }) => opens(name, file));
      expect(
        old.filter((value) => holdsKey(value) && !mayKnow(name, value)),
        `deleted files that ${name} opens after ${history}`,
      ).toEqual([]);
    }

    const live = new Map(this.model.live());
    const told = await this.asOwner((owner) => standings(owner, [...live.keys()].map(placeOf)));
    expect(told).toHaveLength(live.size);
    for (const { collection, name, isMeant, isProtected, readers, formerReaders, users, boundTo } of told) {
      const key = `${collection}/${name}`;
      const [value, about] = [live.get(key), `${key} after ${history}`];
      const exactly = machines.filter((one) => can.get(one).some((other) => other.value === value));
      // A value that shares a protected key with this one counts too.
      const isAlike = (other) =>
        other === value ||
        KEY_VALUES.concat('first in ').some(
          (part) => value.includes(part.trim()) && other.includes(part.trim()),
        );
      const nearly = machines.filter((one) => can.get(one).some((other) => isAlike(other.value)));
      expect(namesOf(readers), `who can read ${about}`).toEqual(expect.arrayContaining(exactly));
      expect(nearly, `who is said to read ${about}`).toEqual(expect.arrayContaining(namesOf(readers)));
      if (this.names.has(shown(key))) expect(isMeant, `the protection of ${about}`).toBe(true);
      expect(isProtected, `the shield of ${about}`).toBe(isMeant && readers.length === 0);
      if (!boundTo) expect(users, `who can use ${about}`).toEqual([]);
      const could = machines.filter(
        (one) => this.everCould.get(one).has(value) && !namesOf(readers).includes(one),
      );
      if (!this.marked.has(value) && !this.backup)
        expect(namesOf(formerReaders), `who could read ${about}`).toEqual(expect.arrayContaining(could));
      // Once the shield has been shown, only `unprotect` may take it away.
      if (isProtected) this.shieldsSeen++;
      if (isMeant) this.names.add(shown(key));
      if (isProtected && this.isNewlyShielded(key, value)) this.guard(key, value);
    }

    const listed = (await this.asOwner((owner) => owner.call('vault.exposed', {}))).secrets.flatMap(
      ({ collection, name, exposedTo }) =>
        exposedTo.map(({ displayName }) => `${collection}/${name}: ${displayName}`),
    );
    const due = this.model.exposed().flatMap((line) => {
      const [key, names] = line.split(': ');
      return names.split(', ').map((name) => `${key}: ${name}`);
    });
    expect(listed, `the secrets to change after ${history}`).toEqual(expect.arrayContaining(due));
  }

  /** A secret that only holds a protected key is covered by that key, and one that was unprotected is plain. */
  isNewlyShielded(key, value) {
    this.shielded ??= new Set();
    const isNew = !this.shielded.has(`${shown(key)} ${value}`);
    this.shielded.add(`${shown(key)} ${value}`);
    return isNew && ![...this.values].some((other) => value.includes(other));
  }
}
