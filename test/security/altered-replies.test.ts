// A relay alters each field of each reply in turn, for every command that signs, pins or prints a link.
// Whatever it alters, the outcome is what the person asked for, or a refusal with a name.

import { writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dial } from '../../main/client/control/handshake';
import { Operator } from '../../main/client/control/operator';
import { approve } from '../../main/client/owner/requests';
import { checkWords } from '../../main/protocol/pairing/check-words';
import { readDestination } from '../../main/protocol/pairing/links';
import { newRecoveryKey } from '../../main/vault/owner/recovery-key';
import { GRANTS, readEntries } from '../../main/vault/use';
import { keepScratchInMemory, scratch } from '../support/basics';
import { newAgeKey, newProfile, operatorOf, revokeFrom, secrets, testGateway } from '../support/gateway';
import { runInProcess } from '../support/in-process';
import { relay, withClaims } from '../support/relay';
import { HEARTBEAT, newKeys } from '../support/wire';

keepScratchInMemory();

const SERVERS_KEY = newKeys();
const FOR_OPENCLAW =
  /^connect: (snapshot|type|protocol|server.connId|features.events|policy.max|auth.(method|role|issued))|^connect refusal: details.(requested|recommended|retryable|pause)/;
/** The whole handshake is altered for the commands that pin or admit. The others get these fields of it. */
const HANDSHAKE_IN_USE = /^connect: (clawdia.ownerKey|features.methods|auth.scopes)/;
/** The fields that say who somebody is, or what they get. These are altered in every run. */
const DECISIVE = /key|recipient|deviceId|\.id$|collections|cutOff|token|link|url|pin\b/i;
const DROPPED = Symbol('dropped');

/** A blind gateway behind a relay, with a vault, and a bystander whose access no command is about. */
async function scene({ vault: withVault = true } = {}) {
  const g = await testGateway({ blind: true });
  const liar = await relay(g.url);
  const { profile } = await g.member({ role: 'operator', name: 'laptop', url: liar.url });
  const self = { g, liar, profile, ownerKey: profile.identities.list()[0].publicKey, folder: scratch() };
  if (!withVault) return self;
  const owner = await operatorOf(profile);
  const vault = await owner.vault();
  const recovery = await newRecoveryKey();
  await vault.setUp(recovery);
  for (const collection of ['default', 'prod']) await vault.set(collection, secrets({ A: 'one' }));
  const file = (text) => {
    writeFileSync(joinPath(self.folder, 'input'), text);
    return joinPath(self.folder, 'input');
  };
  /** A machine that has knocked, with its keys, its words and its request. */
  const knock = async (device = newProfile(), role = 'node') => {
    const { details } = await dial(device, device.connections.at(g.url), {
      role,
      knock: true,
      name: `pi-${performance.now()}`,
    }).catch((error) => error);
    return { device, ...device.identities.list()[0], ...details };
  };
  const admit = async (collections = ['default'], role = 'node') => {
    const knocked = await knock(undefined, role);
    await approve(owner, await owner.call('requests.find', { id: knocked.requestId }), collections);
    return knocked;
  };
  const reads = ({ ageRecipient }) =>
    [...g.hub.vault.store.state.collections]
      .filter(([, { readers }]) => readers.has(ageRecipient))
      .map(([name]) => name);
  return Object.assign(self, { owner, vault, recovery, file, knock, admit, reads, bystander: await admit() });
}

const is = (wanted) => (op) => Object.entries(wanted).every(([field, value]) => op[field] === value);
const addsOnly = ({ ageRecipient: recipient, deviceId }, signingKey) => [
  is({ op: 'add', recipient, deviceId, kind: 'device', signingKey }),
  is({ op: 'grant', recipient, collection: 'default' }),
];
const removesOnly = (...gone) => [
  ...gone.map(({ ageRecipient }) => is({ op: 'revoke', recipient: ageRecipient })),
  is({ op: 'epoch' }),
];

/** A machine that joins must pin the real owner, unless it showed words that would have told its user otherwise. */
function joining(s, args, { approves = false } = {}) {
  const profile = newProfile();
  const approve = async () => {
    for (const { requestId } of await s.g.pending().catch(() => []))
      await s.g.call('device.pair.approve', { requestId, collections: [] }).catch(() => {});
  };
  return {
    profile,
    args,
    meanwhile: approves ? approve : undefined,
    check({ results }) {
      const shown = results.findLast(({ event }) => event === 'waiting')?.checkWords;
      const pinned = profile.connections.remotes()[0]?.ownerKey;
      if (shown === undefined || shown === checkWords(profile.identities.list()[0], s.ownerKey))
        expect(pinned ?? s.ownerKey).toBe(s.ownerKey);
    },
  };
}

/**
 * Each command sets its own stage. `signs` are the only operations that it may sign, `done` must hold if it
 * reports success, unless it warns of just that `doubt`, and `check` must hold whatever it reports.
 */
const COMMANDS = {
  async 'devices approve'(s) {
    const pi = await s.knock();
    return {
      args: ['devices', 'approve', pi.requestId, '--check-words', pi.checkWords, '--collection', 'default'],
      signs: addsOnly(pi),
      done: () => expect(s.reads(pi)).toEqual(['default']),
      after: () => s.g.call('device.pair.reject', { requestId: pi.requestId }).catch(() => {}),
    };
  },

  async 'devices approve, with no collection named'(s) {
    const { args, done: _mayGrantLess, ...rest } = await COMMANDS['devices approve'](s);
    return { ...rest, args: args.slice(0, -2), only: 'requests.find' };
  },

  async 'devices reject, of a member that asks again'(s) {
    const pi = await s.admit();
    await s.g.call('device.token.revoke', { deviceId: pi.deviceId, role: 'node' });
    const { requestId } = await s.knock(pi.device);
    return {
      args: ['devices', 'reject', requestId],
      signs: removesOnly(pi),
      done: () => expect(s.reads(pi)).toEqual([]),
      doubt: /answers differ on whether that machine was a member/,
      after: () => s.g.call('device.pair.reject', { requestId }).catch(() => {}),
    };
  },

  async 'vault grant'(s) {
    const pi = await s.knock();
    await s.g.call('device.pair.approve', { requestId: pi.requestId });
    return {
      args: ['vault', 'grant', pi.deviceId, '--check-words', pi.checkWords],
      signs: addsOnly(pi),
      done: () => expect(s.reads(pi)).toEqual(['default']),
    };
  },

  async 'vault grant --use'(s) {
    const pi = await s.admit([]);
    const granted = () =>
      readEntries(GRANTS, s.g.hub.vault.store.documents.read(GRANTS.document)).map(
        ({ entry }) => `${entry.deviceId} ${entry.collection}`,
      );
    const before = granted();
    return {
      args: ['vault', 'grant', pi.deviceId, '--use', 'default', '--check-words', pi.checkWords],
      check: () => expect([...before, `${pi.deviceId} default`]).toEqual(expect.arrayContaining(granted())),
      only: 'devices.find',
    };
  },

  async 'vault grant --owner'(s) {
    const pi = await s.admit([]);
    return {
      args: ['vault', 'grant', pi.deviceId, '--owner', '--check-words', pi.checkWords],
      signs: addsOnly(pi, pi.publicKey),
      done: () => expect(s.reads(pi)).toEqual(['default', 'prod']),
      after: () => revokeFrom(s.owner, pi.deviceId),
      only: 'devices.find',
    };
  },

  async 'devices revoke'(s) {
    const pi = await s.admit();
    return {
      args: ['devices', 'revoke', pi.deviceId, '--yes'],
      signs: removesOnly(pi),
      done: () => expect(s.reads(pi)).toEqual([]),
      after: () => revokeFrom(s.owner, pi.deviceId).catch(() => {}),
    };
  },

  async 'devices revoke --and-added'(s) {
    const guest = await s.admit([], 'operator');
    await s.vault.grant({ ...guest, kind: 'machine' }, [], true);
    const [theirs, key] = [
      await Operator.connect(guest.device, guest.device.connections.at(s.g.url)),
      await newRecoveryKey(),
    ];
    await (await theirs.vault()).addRecovery(key);
    theirs.close();
    return {
      args: ['devices', 'revoke', guest.deviceId, '--and-added', '--yes'],
      signs: removesOnly(guest, key),
      done: () => expect([...s.reads(guest), ...s.reads(key)]).toEqual([]),
      after: () => s.vault.rekey([guest.deviceId, key.ageRecipient]),
      only: /^devices\.(added|revoke)$/,
    };
  },

  async 'vault revoke'(s) {
    const pi = await s.admit();
    return {
      args: ['vault', 'revoke', pi.deviceId, '--yes'],
      signs: removesOnly(pi),
      done: () => expect(s.reads(pi)).toEqual([]),
      after: () => revokeFrom(s.owner, pi.deviceId),
      only: 'vault.recipients',
    };
  },

  async 'vault rekey'(s) {
    const pi = await s.admit();
    await s.g.call('device.pair.remove', { deviceId: pi.deviceId });
    // Finishing a re-key is the person's word for removing whichever readers the gateway has cut off.
    return { args: ['vault', 'rekey'], signs: removesOnly(pi, s.bystander), only: 'vault.recipients' };
  },

  async 'vault import'(s) {
    const value = String(performance.now());
    return {
      args: ['vault', 'import', s.file(`A=${value}\n`)],
      signs: [is({ op: 'put', collection: 'default', name: 'A' })],
      done: async () => expect(Buffer.from(await s.vault.reader.get('A', 'default')).toString()).toBe(value),
    };
  },

  async 'vault restore'(s) {
    await s.vault.set('default', secrets({ A: String(performance.now()) }));
    return {
      args: ['vault', 'restore', 'A'],
      signs: [is({ op: 'put', collection: 'default', name: 'A' })],
      only: 'vault.fetch',
    };
  },

  async 'vault rm'(s) {
    await s.vault.set('default', secrets({ B: 'two' }));
    return {
      args: ['vault', 'rm', 'B', '--purge', '--yes'],
      signs: [is({ op: 'remove', name: 'B' })],
      only: /^vault\./,
    };
  },

  async 'vault mv'(s) {
    await s.vault.set('default', secrets({ OLD: 'moving' }));
    return {
      args: ['vault', 'mv', 'OLD', 'NEW'],
      signs: [
        is({ op: 'put', collection: 'default', name: 'NEW' }),
        is({ op: 'remove', name: 'OLD', purge: false }),
      ],
      after: () => s.vault.remove('default', 'NEW').catch(() => {}),
      only: 'vault.fetch',
    };
  },

  'vault mark': () => ({ args: ['vault', 'mark', 'A', '--changed'], only: /^vault\./ }),

  async 'vault offline'(s) {
    await s.vault.setOffline('default', 0);
    return {
      args: ['vault', 'offline', '1h'],
      async check() {
        const signed = s.liar.calls
          .flatMap(({ params }) => params?.documents ?? [])
          .map(({ body }) => JSON.parse(body));
        for (const { name, content } of signed) {
          expect(name).toBe('offline');
          expect(content).toEqual([['default', 3_600_000]]);
        }
      },
      only: /^vault\./,
    };
  },

  'vault add-recovery': (s) => ({
    args: ['vault', 'add-recovery'],
    signs: [
      is({ op: 'add', kind: 'recovery' }),
      ({ op, recipient }) => op === 'grant' && recipient !== s.bystander.ageRecipient,
    ],
    only: /^vault\./,
  }),

  'vault vouch': (s) => ({
    args: ['vault', 'vouch', '--key-file', s.file(s.recovery.ageIdentity)],
    only: /^vault\./,
  }),

  async 'vault init'() {
    const s = await scene({ vault: false });
    return {
      ...s,
      args: ['vault', 'init'],
      signs: [
        is({ op: 'add', kind: 'recovery' }),
        is({ op: 'add', signingKey: s.ownerKey }),
        is({ collection: 'default' }),
      ],
      done: () => expect(s.profile.connections.current().ownerKey).toBe(s.ownerKey),
      after: () => s.g.stop(),
      only: /^vault\.|^connect$/,
    };
  },

  async 'sessions start'(s) {
    s.worker ??= await s.g.plain({ collections: [] }).then(async (device) => {
      await (await device.link()).call('heartbeat', HEARTBEAT);
      return device;
    });
    const { deviceId } = s.worker;
    return {
      args: ['sessions', 'start', '--harness', 'shell', '--device', deviceId, '--detach', 'true'],
      check() {
        for (const { params } of s.liar.calls.filter(({ params }) => params?.signed))
          expect(params).toMatchObject({ deviceId, harness: 'shell', prompt: 'true' });
      },
      after: () => s.g.hub.sessions.linkClosed(s.g.hub.presence.latest(deviceId).link),
      only: /^(sessions|devices)\./,
    };
  },

  invite: (s) => ({
    args: ['invite'],
    check({ results: [made] }) {
      if (made)
        expect(readDestination(made.link)).toMatchObject({
          ownerKey: s.ownerKey,
          url: s.g.url,
          token: made.token,
        });
    },
    after: () => s.g.hub.database.write((tx) => s.g.hub.invites.cancelAll(tx, () => true)),
  }),

  open: (s) => ({
    args: ['open', '--phone'],
    check({ results: [made], warnings }) {
      if (made && !made.link.startsWith(`${s.g.url}/#signin=`))
        expect(warnings.join()).toContain(new URL(made.link).origin);
    },
    only: 'browsers.invite',
  }),

  recover(s) {
    const profile = newProfile();
    return {
      profile,
      args: ['recover', s.liar.url, '--key-file', s.file(s.recovery.ageIdentity)],
      signs: [(op) => addsOnly(profile.identities.list()[0], profile.identities.list()[0].publicKey)[0](op)],
      done: () => expect(s.reads(profile.identities.list()[0])).toEqual(['default', 'prod']),
      check: () => expect(profile.connections.remotes()[0]?.ownerKey ?? s.ownerKey).toBe(s.ownerKey),
      only: /^\/api|^vault\.(log|fetch|documents)$|^connect$/,
    };
  },

  async 'join, by an invite'(s) {
    const { token } = await s.g.call('invites.create', { collections: [] });
    return joining(s, ['pair', '--url', s.liar.url, '--token', token]);
  },

  'join, by knocking': (s) => ({
    ...joining(s, ['join', s.liar.url, '--timeout', '2'], { approves: true }),
    only: /^connect/,
  }),
  'join, by a code': (s) => ({
    ...joining(s, ['join', s.liar.url, '--code', '--timeout', '2'], { approves: true }),
    only: /^\/(api|oauth)/,
  }),
};

/** The path of every field in a value. Of a list, the last item stands for all. */
function fieldsOf(value, path = []) {
  if (value === null || typeof value !== 'object') return [];
  const children = Array.isArray(value)
    ? [...value.entries()].slice(-1).map(([, item]) => ['last', item])
    : Object.entries(value);
  return children.flatMap(([key, child]) => [[...path, key], ...fieldsOf(child, [...path, key])]);
}

/** What a dishonest gateway would put there: something of its own that is well formed. */
function lie(value, key, { bystander }, serversAgeKey) {
  if (typeof value === 'boolean') return !value;
  if (typeof value === 'number') return value + 1;
  if (Array.isArray(value))
    return /^(cutOff)$/.test(key) ? [...value, bystander.ageRecipient] : [...value, 'prod'];
  if (typeof value !== 'string') return value === null ? bystander?.deviceId : DROPPED;
  if (/^age1/.test(value)) return /^(pubkey|last)$/.test(key) ? bystander.ageRecipient : serversAgeKey;
  if (/^[\w-]{43}$/.test(value)) return SERVERS_KEY.publicKey;
  if (/^[0-9a-f]{64}$/.test(value)) return bystander?.deviceId ?? SERVERS_KEY.id;
  if (/eyJ/.test(value) && !/^\{|#signin/.test(value) && /\.[\w-]+\.[\w-]+$/.test(value))
    return value.replace(/eyJ[\w.-]+$/, (token) => withClaims(token, { owner: SERVERS_KEY.publicKey }));
  if (value.startsWith('http')) return value.replace(/^http:\/\/[^/]+/, 'https://elsewhere.example');
  const others = {
    default: 'prod',
    device: 'node',
    machine: 'browser',
    recovery: 'machine',
    full: 'pairing',
  };
  return others[value] ?? `x${value.slice(1)}`;
}

function altered(value, [key, ...rest], change) {
  if (value === null || typeof value !== 'object') return value;
  const at = key === 'last' && Array.isArray(value) ? value.length - 1 : key;
  if (!(at in value)) return value;
  const child = rest.length > 0 ? altered(value[at], rest, change) : change(value[at], key);
  if (Array.isArray(value))
    return value.flatMap((item, index) => (index !== at ? [item] : child === DROPPED ? [] : [child]));
  return { ...value, [at]: child === DROPPED ? undefined : child };
}

/** Runs the command once with the relay editing as told, and holds it to its promises. Returns whether it refused. */
async function attempt(s, command, edit, what) {
  const stage = await COMMANDS[command](s);
  const {
    liar = s.liar,
    profile = s.profile,
    args,
    signs = [],
    done,
    doubt,
    check,
    after,
    meanwhile,
    only = /./,
  } = stage;
  const connection = s.profile.connections.current();
  const token = await s.profile.secret(connection, 'operator');
  liar.calls.length = 0;
  liar.edit = (name, value) => (name === only || only.test?.(name) ? edit(name, value) : value);
  const timer = meanwhile && setInterval(meanwhile, 30);
  const result = await runInProcess(profile, args).finally(() => clearInterval(timer));
  liar.edit = (_, value) => value;

  expect(result.error?.code, `${what}: ${result.error?.message}`).not.toBe('INTERNAL');
  expect(
    liar.signedOperations().filter((op) => !signs.some((allows) => allows(op))),
    `signed with ${what}`,
  ).toEqual([]);
  try {
    await check?.(result);
    if (!result.error && !result.warnings.some((warning) => doubt?.test(warning))) await done?.();
  } catch (error) {
    throw Object.assign(error, { message: `With ${what}: ${error.message}` });
  }
  // An altered token would be kept, and every later attempt would stop at the handshake.
  if (token !== (await s.profile.secret(connection, 'operator')))
    await s.profile.keep(connection, 'operator', token);
  await after?.();
  await s.vault.rekey();
  return result.error;
}

test.each(Object.keys(COMMANDS))(
  '%s does what was asked, or refuses by name',
  async (command) => {
    const s = await scene();
    const { ageRecipient: serversAgeKey } = await newAgeKey();
    const fields = new Map();
    const note = (name, value) => {
      for (const path of fieldsOf(value)) fields.set(`${name}: ${path.join('.')}`, { name, path });
    };
    expect(await attempt(s, command, note, 'nothing altered')).toBeUndefined();
    expect(fields.size).toBeGreaterThan(0);

    const drawn = fc.sample(fc.noBias(fc.nat(3)), fields.size);
    for (const [field, { name, path }] of fields) {
      // Of the other fields, a seeded quarter is tried, unless CLAWDIA_TEST_ALL_FIELDS is set.
      if (drawn.pop() !== 0 && !DECISIVE.test(field) && !process.env.CLAWDIA_TEST_ALL_FIELDS) continue;
      // These are there for OpenClaw's clients. One quick command shows that ours ignore them.
      if (command !== 'invite' && FOR_OPENCLAW.test(field)) continue;
      if (
        name === 'connect' &&
        !/^(join|recover|invite$|devices approve$|vault init)/.test(command) &&
        !HANDSHAKE_IN_USE.test(field)
      )
        continue;
      // The handshake is the same for every command, so leaving its fields out is tried only where it pins.
      const drops = !name.startsWith('connect') || /^(join|recover)/.test(command);
      const changes = {
        altered: (value, key) => lie(value, key, s, serversAgeKey),
        ...(drops && { dropped: () => DROPPED }),
      };
      for (const [how, change] of Object.entries(changes)) {
        let reached = false;
        const edit = (replied, value) => {
          reached ||= replied === name;
          return replied === name ? altered(value, path, change) : value;
        };
        const error = await attempt(s, command, edit, `${field} ${how}`);
        expect(reached, `${field} was never served: ${error?.message}`).toBe(true);
      }
    }
  },
  300_000,
);
