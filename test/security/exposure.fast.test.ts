// Exposure belongs to the value, whatever happens to its name or its version.
import { createHash } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { filesHolding } from '../support/basics';
import { blindVault, exposedNames, homeVault, joined } from '../support/households';

describe.each([
  ['its own gateway', homeVault],
  ['a blind gateway', blindVault],
])('for an owner on %s', (_, makeVault) => {
  async function leaked() {
    const scene = await makeVault();
    const pi = await joined(scene.url, scene.laptop, 'pi');
    await pi.ok('vault get A');
    await scene.laptop.ok('devices revoke pi --yes');
    return scene;
  }

  test('a leaked value that is imported again is back on the list, for members and the gateway too', async () => {
    const { laptop, url, server = laptop } = await leaked();
    const member = await joined(url, laptop, 'member');
    await laptop.ok('vault set A', 'changed');
    expect(await exposedNames(laptop)).toEqual([]);
    await laptop.ok('vault import -', 'A=one\n');
    expect(await exposedNames(laptop)).toEqual(['A']);
    expect(await exposedNames(server)).toEqual(['A']);
    expect((await member.json('vault list')).secrets).toMatchObject([{ name: 'A', exposed: true }]);
  });

  test('a leaked value is listed under another name, in another collection, after a purge', async () => {
    const { laptop } = await leaked();
    await laptop.ok('vault rm A --purge --yes');
    await laptop.ok('vault set RENAMED --collection prod', 'one');
    expect((await laptop.json('vault exposed')).secrets).toMatchObject([
      { collection: 'prod', name: 'RENAMED', exposedTo: [{ displayName: 'pi', fetched: true }] },
    ]);
  });

  test('an entry marked as not secret stays off the list through new values and revocations, until cleared', async () => {
    const { laptop, url, server = laptop } = await leaked();
    await laptop.ok('vault mark A --not-secret');
    await laptop.ok('vault set A', 'eu-west-1');
    await joined(url, laptop, 'second');
    await laptop.ok('devices revoke second --yes');
    expect(await exposedNames(server)).toEqual([]);
    await laptop.ok('vault mark A --clear');
    expect(await exposedNames(laptop)).toEqual(['A']);
  });

  test('a value marked as changed at its source is listed again only for a later revocation', async () => {
    const { laptop, url } = await leaked();
    await laptop.ok('vault mark A --changed');
    expect(await exposedNames(laptop)).toEqual([]);
    await joined(url, laptop, 'second');
    await laptop.ok('devices revoke second --yes');
    expect((await laptop.json('vault exposed')).secrets).toMatchObject([
      { exposedTo: [{ displayName: 'second' }] },
    ]);
  });
});

test('the marks of an owner who is revoked stop counting', async () => {
  const { laptop, url } = await homeVault();
  const guest = await joined(url, laptop, 'guest', { as: ['--operator'] });
  await laptop.ok('vault grant guest --owner');
  await guest.ok('vault mark A --not-secret');
  await laptop.ok('vault mark P --collection prod --not-secret');
  await laptop.ok('devices revoke guest --yes');
  expect(await exposedNames(laptop)).toEqual(['A']);
});

test('a blind gateway is given no digest against which to test a guess', async () => {
  const { laptop, server, liar, url } = await blindVault();
  await joined(url, laptop, 'pi');
  await laptop.ok('devices revoke pi --yes');
  await laptop.ok('vault mark A --changed');
  const digest = createHash('sha256').update('one').digest();
  const spellings = ['hex', 'base64', 'base64url'].map((encoding) => digest.toString(encoding).slice(0, 16));
  const documents = liar.calls
    .flatMap(({ params }) => params?.documents ?? [])
    .map(({ body }) => JSON.parse(body));
  const ledgers = documents
    .filter(({ name }) => name === 'ledger')
    .map(({ content }) => Buffer.from(content, 'base64').toString('latin1'));
  expect(ledgers.at(-1)).toMatch(/^age-encryption\.org/);
  for (const spelling of spellings)
    expect(JSON.stringify(liar.calls) + ledgers.join()).not.toContain(spelling);
  expect(filesHolding(server.stateDir, ...spellings)).toEqual([]);
});

test.each([
  ['rolled back', ([first]) => first, 'VAULT_ROLLBACK'],
  ['withheld', () => ({ documents: [] }), 'VAULT_ROLLBACK'],
  [
    'edited',
    (served) => JSON.parse(JSON.stringify(served.at(-1)).replace(/serial\\":\d+/, 'serial\\":99')),
    'VAULT_FORGED_DOCUMENT',
  ],
  [
    'of a newer format',
    (served) => JSON.parse(JSON.stringify(served.at(-1)).replace('v\\":1', 'v\\":2')),
    'STORE_TOO_NEW',
  ],
])('a document that is %s is refused by name', async (_, forge, code) => {
  const { laptop, liar } = await blindVault();
  const served = [];
  liar.rewrite(
    'vault.documents',
    (reply) => void (reply.documents[0]?.body.includes('"exposure"') && served.push(reply)),
  );
  await laptop.ok('vault mark A --not-secret');
  await laptop.ok('vault list');
  liar.rewrite('vault.documents', (reply) =>
    reply.documents[0]?.body.includes('"exposure"') ? forge(served) : reply,
  );
  expect(await laptop.refusal('vault list')).toBe(code);
});
