import { createHash, randomBytes } from 'node:crypto';
import { inflateSync } from 'node:zlib';
import * as vectors from 'cctv-age';
import { expect, test } from 'vitest';
import { encrypterTo } from '../../main/vault/age';
import { nativeOpener } from '../../main/vault/native-age';
import { newAgeKey } from '../support/gateway';

/** The public age test vectors (C2SP CCTV) that are for an X25519 key and have no armour. */
const cases = Object.entries(vectors).flatMap(([name, content]) => {
  const all = Buffer.from(content);
  const end = all.indexOf('\n\n');
  const facts = Object.fromEntries(
    all
      .toString('utf8', 0, end)
      .split('\n')
      .map((line) => line.split(': ')),
  );
  if (facts.armored || !facts.identity?.startsWith('AGE-SECRET-KEY-1')) return [];
  const file = facts.compressed ? inflateSync(all.subarray(end + 2)) : all.subarray(end + 2);
  return [{ name, file, ...facts }];
});

test('each public test vector opens to its payload, or is refused', () => {
  expect(cases.length).toBeGreaterThan(60);
  const digest = (plain) => plain && createHash('sha256').update(plain).digest('hex');
  expect(
    Object.fromEntries(
      cases.map(({ name, identity, file }) => [name, digest(nativeOpener(identity).open(file))]),
    ),
  ).toStrictEqual(
    Object.fromEntries(
      cases.map((vector) => [vector.name, vector.expect === 'success' ? vector.payload : undefined]),
    ),
  );
});

test.each([0, 1, 65_535, 65_536, 65_537, 1_048_576])(
  'it opens %i bytes that the library wrote, and no altered copy',
  async (size) => {
    const [{ ageIdentity, ageRecipient }, other] = [await newAgeKey(), await newAgeKey()];
    const plain = randomBytes(size);
    const file = await encrypterTo(other.ageRecipient, ageRecipient)(plain);
    const { recipient, open } = nativeOpener(ageIdentity);
    expect(recipient).toBe(ageRecipient);
    expect(plain.equals(open(file)), 'whether it opens to what was written').toBe(true);
    const places = [...Array(size > 1 ? 0 : file.length).keys(), file.length - 1];
    expect(
      places.filter((at) => open(file.with(at, file[at] ^ 1))),
      'the altered places that still open',
    ).toEqual([]);
  },
);
