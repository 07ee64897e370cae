import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ClawdiaError } from '../../main/protocol/errors';
import { parseJson } from '../../main/protocol/json';
import { endpointOf, gatewayUrl, socketUrl } from '../../main/protocol/pairing/address';
import { checkWords } from '../../main/protocol/pairing/check-words';
import {
  inviteLink,
  readDestination,
  readInvite,
  readPin,
  setupLink,
} from '../../main/protocol/pairing/links';
import { readUserCode } from '../../main/protocol/pairing/user-code';
import { findNamed } from '../../main/protocol/text/find-named';
import { csvLine, label, plainText, shellWord } from '../../main/protocol/text/text';
import { EnvelopeReader, envelopeLine } from '../../main/protocol/wire/envelope';
import { parseStored } from '../../main/storage/files/json-file';
import { readEnvFile } from '../../main/vault/env-files/env-file';
import { bodySchema } from '../../main/vault/format';
import { readBody } from '../../main/vault/log';
import { readRecoveryKey } from '../../main/vault/owner/recovery-key';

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

test.each([
  'http://192.168.1.2',
  'ws://pi.local',
  'http://127.0.0.1.evil.example',
  'http://localhost.evil.example',
])('%s is refused as unencrypted, since it is not loopback', (url) => {
  expect(() => gatewayUrl(url)).toThrow('unencrypted');
});

test.each(['ftp://x', 'https://user:password@x', ''])('%j is not a gateway address', (url) => {
  expect(() => gatewayUrl(url)).toThrow('not a gateway address');
});

const INVITE = inviteLink('https://10.0.0.2:18791', TOKEN);
const SETUP = setupLink('https://10.0.0.2:18791', 'token', 1, PIN);

test('an invite link needs no quoting in a shell', () => {
  expect(shellWord(INVITE)).toBe(INVITE);
});

test.each([
  ['as it is', INVITE],
  ['with its command', `clawdia join ${INVITE}\n`],
  ['in quotes', `"${INVITE}"`],
  ['broken over two lines', `${INVITE.slice(0, 60)}\n${INVITE.slice(60)}`],
])('join takes an invite link %s', (_, pasted) => {
  expect(readDestination(pasted)).toEqual({
    url: 'https://10.0.0.2:18791',
    token: TOKEN,
    pin: PIN,
    ownerKey: OWNER,
  });
});

test.each([
  ['as it is', SETUP],
  ['without its scheme', SETUP.slice(10)],
])('join takes a setup link %s', (_, pasted) => {
  expect(readDestination(pasted)).toEqual({
    url: 'https://10.0.0.2:18791',
    bootstrapToken: 'token',
    pin: PIN,
  });
});

test.each([
  ['most of an invite link', 'cut short', INVITE.slice(0, -5)],
  ['a bare token', 'a token', TOKEN],
  ['a user code', 'a user code', 'bcdf-ghjk'],
  ['the link of a user code', 'a user code', 'https://x/device?user_code=BCDF-GHJK'],
  ['a sign-in link', 'a sign-in link', 'https://x/#signin=a'],
  ['a recovery key', 'a recovery key', 'AGE-SECRET-KEY-1Q'],
])('join refuses %s with the words "%s"', (_, words, pasted) => {
  expect(() => readDestination(pasted)).toThrow(words);
});

test.each([
  ['base64url', PIN],
  ['hex after sha256:', `sha256:${'07'.repeat(32)}`],
  ['hex with colons', Array(32).fill('07').join(':')],
])('a pin is read from %s', (_, written) => {
  expect(readPin(written)).toBe(PIN);
});

test('check words are six, and fixed for ever', () => {
  expect(checkWords({ publicKey: 'signing', ageRecipient: 'age' }, 'owner')).toBe(
    'panther arch maximum guide long opinion',
  );
});

test('check words change with each bound key', () => {
  const device = { publicKey: 'signing', ageRecipient: 'age' };
  const all = [
    checkWords(device, 'owner'),
    checkWords(device, 'other'),
    checkWords({ ...device, publicKey: 'x' }, 'owner'),
    checkWords({ ...device, ageRecipient: 'x' }, 'owner'),
  ];
  expect(all).toEqual([...new Set(all)]);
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

test('untrusted text is safe in a line and in a terminal', () => {
  fc.assert(
    fc.property(
      fc.array(fc.oneof(anyText, fc.constantFrom('\u202e', '\u001b[31m', '\u009b', '\r', '\u2066'))),
      (parts) => {
        expect(label(parts.join(''))).toMatch(/^[^\p{Cc}\p{Bidi_Control}]{0,80}$/u);
        expect(plainText(parts.join('')).replace(/[\n\t]/g, '')).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u);
      },
    ),
  );
});

test('untrusted text is safe in a spreadsheet', () => {
  expect(csvLine(['=cmd()', ' @x', 'a "b"'])).toBe(`"'=cmd()","'@x","a ""b"""\r\n`);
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
      const isOurs = error instanceof ClawdiaError && Boolean(error.hint);
      expect(isOurs ? undefined : error, 'an error that is not ours, or has no hint').toBeUndefined();
    }),
    { numRuns: 1500 },
  );
});
