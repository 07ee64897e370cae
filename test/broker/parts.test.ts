import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { bindingFor } from '../../main/broker/bind';
import { Channels } from '../../main/broker/channels';
import { formsOf, hideInText, KeyMask } from '../../main/broker/key-mask';
import { PRESETS } from '../../main/broker/presets';
import { checkRoute } from '../../main/broker/routes';
import { baseUrlDoubts } from '../../main/client/broker/base-urls';
import { proxyVariables } from '../../main/client/broker/wiring';
import { bindingFields } from '../../main/protocol/binding';
import { LIMITS } from '../../main/protocol/limits';

test('however a stream is cut, it is masked as it would be whole', async () => {
  const key = 'abaabaab';
  const masked = async (chunks) => {
    const mask = new KeyMask(formsOf(key));
    for (const chunk of chunks) mask.write(chunk);
    return Buffer.concat(await mask.end().toArray()).toString();
  };
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom('a', 'b', 'aab', 'aba', 'abaab', key, ' '), { maxLength: 30 }),
      async (chunks) => {
        const whole = chunks.join('');
        const expected = [...whole].map((letter, at) =>
          [...key].some((_, back) => at >= back && whole.startsWith(key, at - back)) ? '*' : letter,
        );
        expect(await masked(chunks)).toBe(expected.join(''));
      },
    ),
  );
});

test('a key that is sent a byte at a time, with pauses, shows no more than its first three', async () => {
  const mask = new KeyMask(formsOf('sk-secret'));
  for (const letter of 'sk-secret!') {
    mask.write(letter);
    await sleep(30);
  }
  expect(Buffer.concat(await mask.end().toArray()).toString()).toBe('sk-******!');
});

test.each([
  [
    'ANTHROPIC_API_KEY',
    'https://api.anthropic.com',
    'POST /v1/messages',
    'POST /api/oauth/claude_cli/create_api_key',
  ],
  [
    'OPENAI_API_KEY',
    'https://api.openai.com',
    'POST /v1/responses',
    'POST /v1/organization/projects/p/service_accounts',
  ],
  [
    'GEMINI_API_KEY',
    'https://generativelanguage.googleapis.com',
    'POST /v1beta/models/m:generateContent',
    'POST /v1alpha/auth_tokens',
  ],
  ['OPENROUTER_API_KEY', 'https://openrouter.ai', 'POST /api/v1/chat/completions', 'POST /api/v1/keys'],
  ['GITHUB_TOKEN', 'https://api.github.com', 'GET /repos/o/r/contents/src/keys', 'POST /repositories/1/keys'],
  ['GH_TOKEN', 'https://github.com', 'POST /o/r.git/git-upload-pack', 'POST /settings/tokens'],
  ['HF_TOKEN', 'https://huggingface.co', 'GET /o/m/resolve/main/config.json', 'GET /api/spaces/o/s/jwt'],
  ['NPM_TOKEN', 'https://registry.npmjs.org', 'GET /@scope%2fname', 'POST /-/npm/v1/tokens'],
])('%s needs no flag, and at %s allows %s but not %s', (name, origin, allowed, denied) => {
  const check = (route) => () =>
    checkRoute(bindingFor('default', name), {
      origin,
      method: route.split(' ')[0],
      path: route.split(' ')[1],
    });
  expect(check(allowed)).not.toThrow();
  expect(check(denied)).toThrow(name);
});

test('every preset is a binding that a device accepts', () => {
  for (const name of PRESETS.flatMap(({ names }) => names))
    expect(z.strictObject(bindingFields()).safeParse(bindingFor('default', name)).error).toBeUndefined();
});

test.each([
  [{}, 'does not know'],
  [{ to: ['http://192.168.1.5'] }, 'unencrypted'],
  [{ to: ['http://localhost:11434'] }, 'base URL'],
  [{ to: ['https://*.example.net'] }, 'not an address'],
  [{ to: ['https://me:pw@example.net'] }, 'not an address'],
  [{ to: ['example.net'], urlVariable: 'NODE_OPTIONS' }, 'cannot hold'],
  [{ to: ['example.net'], header: ['Host'] }, 'cannot carry'],
  [{ to: ['example.net'], allow: ['POST'] }, 'not a route'],
])('binding with %j is refused: %s', (choice, message) => {
  expect(() => bindingFor('default', 'MY_KEY', choice)).toThrow(message);
});

test('the user’s exceptions stay, but for one that would take a bound host past the proxy', () => {
  const exceptions = (env) =>
    proxyVariables(env, 'http://u:p@127.0.0.1:5', ['https://api.github.com']).NO_PROXY;
  expect(exceptions({ NO_PROXY: 'corp.example' })).toBeUndefined();
  expect(exceptions({ NO_PROXY: 'corp.example,.github.com' })).toBe('corp.example');
  expect(exceptions({ NO_PROXY: 'corp.example', http_proxy: 'http://p' })).toBe('corp.example,127.0.0.1');
});

test('a peer that sends beyond its window, or malformed frames, breaks the rules', () => {
  const frame = (type, id, payload = '') =>
    Buffer.concat([Buffer.from([0, type, 0, 0, 0, id]), Buffer.from(payload)]);
  const channels = new Channels(
    () => {},
    () => {},
  );
  expect(channels.receive(frame(1, 1, '{}'))).toBe(true);
  let bytes = 0;
  while (bytes < 2 * LIMITS.brokerWindowBytes && channels.receive(frame(3, 1, 'x'.repeat(1024))))
    bytes += 1024;
  expect(bytes).toBeLessThanOrEqual(LIMITS.brokerWindowBytes);
  expect(
    [frame(1, 1, '{}'), frame(1, 2, '{'), frame(9, 1), Buffer.from([0])].map((one) => channels.receive(one)),
  ).toEqual([false, false, false, false]);
});

test('an owner’s routes narrow a preset, and never widen it', () => {
  const binding = bindingFor('keys', 'GITHUB_TOKEN', { allow: ['GET /*'] });
  const send =
    (method, path, origin = 'https://github.com') =>
    () =>
      checkRoute(binding, { origin, method, path });
  expect(send('GET', '/a/b/info/refs')).not.toThrow();
  expect(send('GET', '/settings/tokens')).toThrow('not allowed');
  expect(send('POST', '/a/b/git-receive-pack')).toThrow('not allowed');
  expect(send('GET', '/repos/a/b/keys/1', 'https://api.github.com')).toThrow('credentials');
});

test.for([
  'sk-Real/Key%2Babc%3Ddef~0001',
  'sk-Real%2FKey%2Babc%3Ddef%7E0001',
  'sk-Real%2fKey%2babc%3ddef~0001',
  'sk-Real/Key\\u002Babc=def~0001',
  'sk-Real/Key+abc\\u003ddef~0001',
])('a key that is echoed as %s is hidden', (echo) => {
  expect(hideInText(echo, formsOf('sk-Real/Key+abc=def~0001'))).toBe('*'.repeat(echo.length));
});

test('a base URL that will lead elsewhere than it was meant to is warned of', () => {
  const bound = (name, to) => bindingFor('keys', name, { to: [to], urlVariable: 'URL' });
  expect(
    baseUrlDoubts([bound('A', 'a.example'), bound('B', 'b.example')], { URL: 'https://mine.example/v1' }),
  ).toEqual([
    expect.stringContaining('URL named https://mine.example'),
    expect.stringContaining('B needs another'),
  ]);
  expect(baseUrlDoubts([bound('A', 'a.example')], { URL: 'https://a.example/v1' })).toEqual([]);
});
