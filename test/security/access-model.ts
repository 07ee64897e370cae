// Who should be able to read what, worked out with no reference to how the vault does it.

export const COLLECTIONS = ['default', 'prod'];
const KEPT_VERSIONS = 10;

export class AccessModel {
  /** By name: `state` is member, asking or revoked, and `knows` has the values seen in each collection. */
  devices = new Map();
  /** By `collection/name`: every kept value, the newest last. */
  entries = new Map();
  /** For each value, the former readers that could know it. */
  leaked = new Map();
  notSecret = new Set();
  collections = COLLECTIONS;

  reads(name) {
    const device = this.devices.get(name);
    return device ? [...device.knows.keys()].sort() : [];
  }

  kept(collection) {
    return [...this.entries].flatMap(([key, { values }]) => (key.startsWith(`${collection}/`) ? values : []));
  }

  live() {
    return [...this.entries]
      .filter(([, { removed }]) => !removed)
      .map(([key, { values }]) => [key, values.at(-1)]);
  }

  admit(name, collections) {
    const device = this.devices.get(name) ?? { knows: new Map() };
    this.devices.set(name, { ...device, state: 'member' });
    const lost = this.reads(name).filter((collection) => !collections.includes(collection));
    this.take(name, device.owner && lost.length > 0 ? this.reads(name) : lost);
    this.grant(name, collections);
  }

  grant(name, collections) {
    const { knows } = this.devices.get(name);
    for (const collection of collections)
      if (!knows.has(collection)) knows.set(collection, new Set(this.kept(collection)));
  }

  promote(name) {
    this.devices.get(name).owner = true;
    this.grant(name, this.collections);
  }

  take(name, collections) {
    const device = this.devices.get(name);
    for (const collection of collections) {
      for (const value of device.knows.get(collection)) this.leak(value, name);
      device.knows.delete(collection);
      device.owner = false;
    }
  }

  revoke(name) {
    this.take(name, this.reads(name));
    this.devices.get(name).state = 'revoked';
  }

  leak(value, name) {
    this.leaked.set(value, (this.leaked.get(value) ?? new Set()).add(name));
  }

  set(collection, name, value) {
    const key = `${collection}/${name}`;
    const { values = [], removed = true } = this.entries.get(key) ?? {};
    if (!removed && values.at(-1) === value) return;
    this.entries.set(key, { values: [...values, value].slice(-KEPT_VERSIONS), removed: false });
    for (const { knows } of this.devices.values()) knows.get(collection)?.add(value);
  }

  remove(key, purge) {
    this.notSecret.delete(key);
    if (purge) this.entries.delete(key);
    else this.entries.get(key).removed = true;
  }

  /** As lines of `collection/name: readers`. */
  exposed() {
    return this.live()
      .filter(([key, value]) => this.leaked.has(value) && !this.notSecret.has(key))
      .map(([key, value]) => `${key}: ${[...this.leaked.get(value)].sort().join(', ')}`)
      .sort();
  }

  copy() {
    return Object.assign(new AccessModel(), structuredClone({ ...this }));
  }
}
