// A real gateway beside a model of it, with the steps that change who can read what.

import { join as joinPath } from 'node:path';
import { expect } from 'vitest';
import { join } from '../../main/agent/join';
import { Operator } from '../../main/client/control/operator';
import { recover } from '../../main/client/owner/recover';
import { approve, reject } from '../../main/client/owner/requests';
import { verifyVault } from '../../main/client/owner/verify';
import { EMBEDDED } from '../../main/client/profile/connections';
import { readBackup } from '../../main/gateway/state/backup';
import { restoreBackup } from '../../main/gateway/state/restore';
import { readEnvFile, secretsOf } from '../../main/vault/env-files/env-file';
import { nativeOpener } from '../../main/vault/native-age';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { outcome, scratch } from '../support/basics';
import { bytes, newProfile, revokeFrom, secrets, testGateway } from '../support/gateway';
import { AccessModel, COLLECTIONS } from './access-model';

/** A real gateway with its owner, and the model of it. Each step changes both, or neither if it does not apply. */
export class World {
  model = new AccessModel();
  /** By name: the machine's profile, its id, and every key that it has ever been able to get. */
  parties = new Map();
  tried = new Map();
  openers = new Map();

  async begin(blind) {
    this.g = await testGateway({ blind });
    this.blind = blind;
    this.home = blind ? (await this.g.member({ role: 'operator', name: 'laptop' })).profile : this.g.profile;
    this.recovery = await newRecoveryKey();
    await this.asOwner((_, vault) => vault.setUp(this.recovery));
    for (const collection of COLLECTIONS) await this.store(collection, 'A', `first in ${collection}`);
  }

  async asOwner(work, profile = this.home) {
    const operator = await Operator.connect(
      profile,
      profile === this.g.profile ? EMBEDDED : profile.connections.current(),
    );
    try {
      return await work(operator, await operator.vault());
    } finally {
      operator.close();
    }
  }

  choose(number, matches) {
    const names = [...this.model.devices].filter(([, device]) => matches(device)).map(([name]) => name);
    return names[number % names.length];
  }

  entry(number) {
    const live = this.model.live();
    return live[number % live.length] ?? [];
  }

  async store(collection, name, value, profile) {
    await this.asOwner((_, vault) => vault.set(collection, secrets({ [name]: value })), profile);
    this.model.set(collection, name, value);
  }

  /** Knocks with the party's own keys, and has the owner decide. */
  async knock(name, decide) {
    const party = this.parties.get(name) ?? { profile: newProfile(), keys: new Set() };
    this.parties.set(name, party);
    let decided;
    const onWaiting = ({ requestId }) => {
      decided ??= this.asOwner(async (owner) =>
        decide(owner, await owner.call('requests.find', { id: requestId })),
      );
    };
    const result = await outcome(
      join(party.profile, { url: this.g.url }, { role: 'node', name, timeoutMs: 20_000, onWaiting }),
    );
    await decided;
    return result;
  }

  async admit(name, collections) {
    expect(await this.knock(name, (owner, card) => approve(owner, card, collections))).toBe('ok');
    this.model.admit(name, collections);
  }

  /** A blind gateway's owner has a token too, which a rotation voids and a restore may not know. */
  async reconnectOwner() {
    const onWaiting = ({ requestId }) => this.g.call('device.pair.approve', { requestId });
    if (this.blind) await join(this.home, { url: this.g.url }, { role: 'operator', onWaiting });
  }

  steps = {
    join: ({ collections }) => this.admit(`device ${this.parties.size}`, collections),

    rejoin: ({ number, collections }) => {
      const name = this.choose(number, ({ state }) => state !== 'member');
      return name && this.admit(name, collections);
    },

    reject: async ({ number }) => {
      const name = this.choose(number, ({ state }) => state === 'asking');
      if (!name) return;
      expect(await this.knock(name, (owner, card) => reject(owner, card))).toBe('REQUEST_REJECTED');
      this.model.revoke(name);
    },

    grant: ({ number, collection }) => this.grant(number, [collection], false),
    promote: ({ number }) => this.grant(number, [], true),

    take: async ({ number, collection }) => {
      const name = this.choose(number, ({ owner, knows }) => !owner && knows.has(collection));
      if (!name) return;
      await this.asOwner((_, vault) => vault.revoke(this.identityOf(name).ageRecipient, collection));
      this.model.take(name, [collection]);
    },

    revoke: async ({ number }) => {
      const name = this.choose(number, ({ state }) => state !== 'revoked');
      if (!name) return;
      await this.asOwner((owner) => revokeFrom(owner, this.identityOf(name).deviceId));
      this.model.revoke(name);
    },

    set: ({ number, collection, name, value }) => {
      const other = this.parties.get(this.choose(number, ({ state, owner }) => state === 'member' && owner));
      return this.store(collection, name, value, other?.writes && number % 2 ? other.profile : undefined);
    },

    import: async ({ collection, value }) => {
      const file = readEnvFile(bytes(`A="first in ${collection}"\nB=${value}\n`));
      await this.asOwner((_, vault) => vault.set(collection, secretsOf(file)));
      for (const [name, text] of file.values) this.model.set(collection, name, text);
    },

    remove: async ({ number }) => {
      const [key] = this.entry(number);
      if (!key) return;
      await this.asOwner((_, vault) => vault.remove(...key.split('/'), number % 3 > 0));
      this.model.remove(key, number % 3 > 0);
    },

    mark: async ({ number }) => {
      const [key, value] = this.entry(number);
      if (!key) return;
      const [collection, name] = key.split('/');
      await this.asOwner((_, vault) => vault.mark(collection, [name], number % 4 ? 'changed' : 'not-secret'));
      if (number % 4) this.model.leaked.delete(value);
      else this.model.notSecret.add(key);
    },

    rotate: async () => {
      await this.g.call('gateway.rotateKey');
      await this.reconnectOwner();
      for (const device of this.model.devices.values())
        if (device.state === 'member') device.state = 'asking';
      for (const party of this.parties.values()) party.writes = false;
    },

    backUp: async () => {
      const { path } = await this.g.call('gateway.backup', { path: joinPath(scratch(), 'state.age') });
      this.backup = { path, model: this.model.copy(), readersSince: new Map() };
    },

    restore: async () => {
      if (!this.backup) return;
      const { g, backup } = this;
      await g.stop();
      const localKey = g.profile.identities.find('local')?.publicKey;
      const options = { ...g.profile, key: this.restoresWithKey ? this.recovery : undefined };
      await restoreBackup(await readBackup(backup.path, this.recovery.ageIdentity), options, localKey);
      await g.start();
      await this.reconnectOwner();
      await this.asOwner(async (_, vault) => {
        await verifyVault(vault, true);
        await vault.rekey();
      });
      this.model = backup.model.copy();
      for (const [name, collection] of backup.readersSince.values())
        if (!this.model.reads(name).includes(collection))
          for (const value of this.model.kept(collection)) this.model.leak(value, name);
      for (const party of this.parties.values()) party.writes = false;
    },

    recover: async () => {
      const [name, profile] = [`device ${this.parties.size}`, newProfile()];
      await recover(profile, profile.connections.at(this.g.url), this.recovery, { name });
      this.parties.set(name, { profile, keys: new Set(), writes: true });
      this.model.admit(name, []);
      this.model.promote(name);
    },
  };

  take(step, choices) {
    return this.steps[step](choices);
  }

  async grant(number, collections, owner) {
    const name = this.choose(number, ({ state }) => state === 'member');
    if (!name) return;
    await this.asOwner(async (operator, vault) =>
      vault.grant(
        await operator.call('devices.find', { id: this.identityOf(name).deviceId }),
        collections,
        owner,
      ),
    );
    if (owner) this.model.promote(name);
    else this.model.grant(name, collections);
  }

  identityOf(name) {
    return this.parties.get(name).profile.identities.list()[0];
  }

  /** What a key makes of a stored file. Each pair is tried once. */
  open(key, file) {
    if (!this.openers.has(key)) this.openers.set(key, nativeOpener(key));
    const attempt = () => {
      const plain = this.openers.get(key).open(Buffer.from(file, 'base64'));
      return plain && Buffer.from(plain).toString();
    };
    if (!this.tried.has(key + file)) this.tried.set(key + file, attempt());
    return this.tried.get(key + file);
  }

  /** Gives every party a copy of the database, and sees which live values its keys open, old and new. */
  async check(history) {
    const { sql } = this.g.hub.database;
    const wrapped = await sql.selectFrom('vault_keys').selectAll().execute();
    const files = await sql.selectFrom('vault_files').selectAll().orderBy('version').execute();
    const newest = new Map(files.map(({ collection, name, file }) => [`${collection}/${name}`, file]));
    for (const [name, party] of this.parties) {
      const { ageIdentity, ageRecipient } = await party.profile.identities.load(
        this.identityOf(name).endpoint,
      );
      for (const { file } of wrapped.filter(({ recipient }) => recipient === ageRecipient))
        party.keys.add((await this.open(ageIdentity, file)).trim());
      const opened = [];
      for (const [key] of this.model.live())
        for (const held of party.keys) {
          const value = await this.open(held, newest.get(key));
          if (value !== undefined) opened.push(`${key} = ${value}`);
        }
      const readable = this.model
        .live()
        .filter(([key]) => this.model.reads(name).includes(key.split('/')[0]));
      expect(opened, `what ${name} can decrypt after ${history}`).toEqual(
        readable.map(([key, value]) => `${key} = ${value}`),
      );
      for (const collection of this.model.reads(name))
        this.backup?.readersSince.set(`${name}/${collection}`, [name, collection]);
      if (!this.model.devices.get(name)?.owner) party.writes = false;
    }
    await this.checkExposed(history);
  }

  async checkExposed(history) {
    const lines = ({ secrets: listed }) =>
      listed
        .map(
          ({ collection, name, exposedTo }) =>
            `${collection}/${name}: ${exposedTo
              .map(({ displayName }) => displayName)
              .sort()
              .join(', ')}`,
        )
        .sort();
    const toOwner = await this.asOwner((owner) => owner.call('vault.exposed', {}));
    expect(lines(toOwner), `the owner’s list after ${history}`).toEqual(this.model.exposed());
    expect(lines(await this.g.call('vault.exposed')), `the gateway’s list after ${history}`).toEqual(
      this.model.exposed(),
    );
  }
}
