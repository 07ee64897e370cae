import fc from 'fast-check';
import { expect, test } from 'vitest';
import { endpointOf, gatewayUrl, socketUrl } from '../../main/protocol/address';
import { checkWords } from '../../main/protocol/check-words';
import { EnvelopeReader, envelopeLine } from '../../main/protocol/envelope';
import { ClawdiaError } from '../../main/protocol/errors';
import { findNamed } from '../../main/protocol/find-named';
import { parseJson } from '../../main/protocol/json';
import { inviteLink, readDestination, readInvite, readPin, setupLink } from '../../main/protocol/links';
import { csvLine, label, plainText, shellWord } from '../../main/protocol/text';
import { readUserCode } from '../../main/protocol/user-code';
import { parseStored } from '../../main/storage/json-file';
import { bodySchema } from '../../main/vault/format';
import { readBody } from '../../main/vault/log';
import { readEnvFile } from '../../main/vault/owner/env-file';
import { readRecoveryKey } from '../../main/vault/owner/recovery-key';
import { sh } from '../support/processes';

const PIN = Buffer.alloc(32, 7).toString('base64url');
const OWNER = 'o'.repeat(43);
const TOKEN = `eyJhbGciOiJIUzI1NiJ9.${Buffer.from(JSON.stringify({ kind: 'pairing', pin: PIN, invite: OWNER })).toString('base64url')}.${'s'.repeat(43)}`;
const anyText = fc.string({ unit: 'binary' });

test.each([
  ['https://gw.example.net/', 'wss://gw.example.net/ws', 'gw.example.net_443'],
  ['http://127.0.0.1:9/ws', 'ws://127.0.0.1:9/ws', '127.0.0.1_9'],
  ['wss://GW.example.net:8443/prefix/', 'wss://gw.example.net:8443/prefix/ws', 'gw.example.net_8443'],
  [' 192.168.1.20 ', 'wss://192.168.1.20:18791/ws', '192.168.1.20_18791'],
  ['pi:80', 'wss://pi:80/ws', 'pi_80'],
  ['localhost', 'ws://localhost:18790/ws', 'localhost_18790'],
  ['ws://[::1]:7', 'ws://[::1]:7/ws', '--1_7'],
])('%s is dialled as %s', (typed, dialled, endpoint) => {
  expect(socketUrl(gatewayUrl(typed))).toEqual(dialled);
  expect(endpointOf(gatewayUrl(typed))).toEqual(endpoint);
});

test('plain HTTP off loopback is refused, and so is what only looks like loopback', () => {
  for (const url of [
    'http://192.168.1.2',
    'ws://pi.local',
    'http://127.0.0.1.evil.example',
    'http://localhost.evil.example',
  ])
    expect(() => gatewayUrl(url)).toThrow('unencrypted');
  for (const url of ['ftp://x', 'https://user:password@x', ''])
    expect(() => gatewayUrl(url)).toThrow('not a gateway address');
});

test('join takes every form that is printed, and says where anything else belongs', () => {
  const link = inviteLink('https://10.0.0.2:18791', TOKEN);
  expect(shellWord(link)).toBe(link);
  for (const pasted of [
    link,
    `clawdia join ${link}\n`,
    `"${link}"`,
    `${link.slice(0, 60)}\n${link.slice(60)}`,
  ]) {
    expect(readDestination(pasted)).toEqual({
      url: 'https://10.0.0.2:18791',
      token: TOKEN,
      pin: PIN,
      ownerKey: OWNER,
    });
  }
  const setup = setupLink('https://10.0.0.2:18791', 'token', 1, PIN);
  for (const pasted of [setup, setup.slice(10)])
    expect(readDestination(pasted)).toEqual({
      url: 'https://10.0.0.2:18791',
      bootstrapToken: 'token',
      pin: PIN,
    });
  const wrong = {
    [link.slice(0, -5)]: 'cut short',
    [TOKEN]: 'a token',
    'bcdf-ghjk': 'a user code',
    'https://x/device?user_code=BCDF-GHJK': 'a user code',
    'https://x/#signin=a': 'a sign-in link',
    'AGE-SECRET-KEY-1Q': 'a recovery key',
  };
  for (const [pasted, what] of Object.entries(wrong)) expect(() => readDestination(pasted)).toThrow(what);
  expect([PIN, `sha256:${'07'.repeat(32)}`, Array(32).fill('07').join(':')].map(readPin)).toEqual([
    PIN,
    PIN,
    PIN,
  ]);
});

test('check words are six, fixed for ever, and change with each bound key', () => {
  const device = { publicKey: 'signing', ageRecipient: 'age' };
  const all = [
    checkWords(device, 'owner'),
    checkWords(device, 'other'),
    checkWords({ ...device, publicKey: 'x' }, 'owner'),
    checkWords({ ...device, ageRecipient: 'x' }, 'owner'),
  ];
  expect(all[0]).toBe('panther arch maximum guide long opinion');
  expect(new Set(all).size).toBe(4);
});

test('a name never wins over the id that it imitates', () => {
  const devices = [
    { id: 'abcd1234', name: 'pi' },
    { id: 'ffff0000', name: 'abcd' },
  ];
  const find = (typed) => findNamed(devices, typed, ({ id, name }) => ({ ids: [id], name }));
  expect(find('PI')).toEqual(devices[0]);
  expect(find('abcd1')).toEqual(devices[0]);
  expect(find('abc')).toBeUndefined();
  expect(() => find('abcd')).toThrow('matches 2');
});

test('untrusted text is safe in a line, a terminal, a spreadsheet and a shell', () => {
  fc.assert(
    fc.property(
      fc.array(fc.oneof(anyText, fc.constantFrom('\u202e', '\u001b[31m', '\u009b', '\r', '\u2066'))),
      (parts) => {
        expect(label(parts.join(''))).toMatch(/^[^\p{Cc}\p{Bidi_Control}]{0,80}$/u);
        expect(plainText(parts.join('')).replace(/[\n\t]/g, '')).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
      },
    ),
  );
  expect(csvLine(['=cmd()', ' @x', 'a "b"'])).toBe(`"'=cmd()","'@x","a ""b"""\r\n`);
  const nasty = `it's $(id) \`id\` "x" \\ *`;
  expect(sh(`printf %s ${shellWord(nasty)}`)).toBe(nasty);
});

test('envelopes come out the same however their bytes are cut into frames', () => {
  fc.assert(
    fc.property(fc.array(anyText, { maxLength: 5 }), fc.integer({ min: 1, max: 90 }), (payloads, size) => {
      const bytes = Buffer.from(
        payloads.map((payload) => envelopeLine('id', 'type', 'event', payload, 1)).join(''),
      );
      const reader = new EnvelopeReader();
      const frames = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
        bytes.subarray(index * size, (index + 1) * size),
      );
      expect(frames.flatMap((frame) => [...reader.read(frame)]).map(({ payload }) => payload)).toEqual(
        payloads,
      );
    }),
  );
});

const BODY = JSON.stringify({
  v: 1,
  seq: 1,
  prev: '',
  at: 1,
  by: PIN,
  ops: [{ op: 'remove', collection: 'default', name: 'A', purge: true }],
});

test.each([
  ['an address', gatewayUrl, 'https://[fd00::1]:18791/x/ws'],
  ['a destination', readDestination, inviteLink('https://10.0.0.2:1', TOKEN)],
  ['a setup link', readDestination, setupLink('https://10.0.0.2:1', 'token', 1, PIN)],
  ['an invite', (text) => readInvite('localhost', text), TOKEN],
  ['a pin', readPin, 'ab'.repeat(32)],
  ['a user code', readUserCode, 'https://x/device?user_code=BCDF-GHJK'],
  ['JSON', parseJson, '{"a":[1,{"b":"\\""}]}'],
  [
    'envelopes',
    (text) => [...new EnvelopeReader().read(`${text}\n`)],
    envelopeLine('id', 'type', 'event', {}, 1),
  ],
  ['a log record', (body) => readBody({ body }), BODY],
  ['a stored file', (text) => parseStored(bodySchema, text, 'it'), BODY],
  ['a .env file', (text) => readEnvFile(Buffer.from(text)), 'export A="b\nc" # d\nE=f'],
  ['a recovery key', readRecoveryKey, `AGE-SECRET-KEY-1${'Q'.repeat(58)}`],
])('fuzzing %s gives a value or one of our own errors', async (_, parser, sample) => {
  const mutated = fc
    .tuple(
      fc.nat(sample.length),
      fc.nat(6),
      fc.oneof(anyText, fc.constantFrom('"', '{', '[', '%', '.', '/', ':', '\\', '\0', 'null')),
    )
    .map(([at, cut, insert]) => sample.slice(0, at) + insert + sample.slice(at + cut));
  await fc.assert(
    fc.asyncProperty(fc.oneof(anyText, fc.json(), mutated, mutated), async (text) => {
      const error = await (async () => void (await parser(text)))().catch((thrown) => thrown);
      expect(
        error === undefined || (error instanceof ClawdiaError && Boolean(error.hint)),
        String(error),
      ).toBe(true);
    }),
    { numRuns: 1500 },
  );
});
