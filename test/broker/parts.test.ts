import { expect, test } from 'vitest';
import * as z from 'zod';
import { bindingFor } from '../../main/broker/bind';
import { headersFor } from '../../main/broker/exchange';
import { PRESETS } from '../../main/broker/presets';
import { checkRoute } from '../../main/broker/routes';
import { Channels } from '../../main/broker/wire/channels';
import { baseUrlDoubts } from '../../main/client/broker/base-urls';
import { proxyVariables } from '../../main/client/broker/wiring';
import { LIMITS } from '../../main/protocol/limits';
import { bindingFields } from '../../main/protocol/records/binding';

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

/** Returns the refusal and its hint, or 'sent'. */
function outcome(binding, route, origin = binding.targets[0].origin) {
  const [kind, path] = route.split(' ');
  const [method, body] = kind === 'WS' ? ['GET', 'websocket'] : [kind, 0];
  try {
    checkRoute(binding, { origin, method, path, body });
    return 'sent';
  } catch ({ message, hint }) {
    return `${message} ${hint}`;
  }
}

test.for(['api.github.com', 'API.GitHub.com.', 'api.github.com:8443'])(
  'a key of any name that is bound to %s is refused GitHub’s credential routes',
  (host) => {
    for (const name of ['GITHUB_PAT', 'OPENAI_API_KEY']) {
      const binding = bindingFor('keys', name, { to: [host] });
      expect(outcome(binding, 'POST /user/keys')).toContain('credentials');
      expect(outcome(binding, 'GET /user')).toBe('sent');
    }
  },
);

test('a preset lends its routes to another name, and not its base URL', () => {
  const binding = bindingFor('keys', 'LLM_KEY', { to: ['openrouter.ai'], allow: ['POST /*'] });
  expect(binding.url).toBeUndefined();
  expect(outcome(binding, 'POST /settings')).toContain('not allowed');
  expect(outcome(binding, 'POST /api/v1/chat/completions')).toBe('sent');
});

test('at an origin that no preset knows, a key keeps the refused routes of its name', () => {
  const binding = bindingFor('keys', 'GITHUB_TOKEN', { to: ['git.example.net'] });
  expect(outcome(binding, 'POST /user/keys')).toContain('credentials');
});

test.for([
  [[], ['GET /a', 'WS /a'], []],
  [['GET /Live/*'], ['GET /Live/a', 'HEAD /Live/a'], ['WS /Live/a']],
  [['ws /a'], ['WS /a'], ['GET /a', 'WEBSOCKET /a', 'WS /b']],
  [['GET /*', 'WEBSOCKET /a'], ['GET /a', 'GET /b', 'WS /a'], ['WS /b']],
  [['/a'], ['GET /a', 'WS /a'], ['WS /b']],
  [['GET /*', '* /a', '* /b'], ['GET /c', 'WS /a', 'WS /b'], ['WS /c']],
])('a new binding that allows %j sends %j and refuses %j', ([allow, sent, refused]) => {
  const binding = bindingFor('keys', 'KEY', { to: ['example.net'], allow });
  expect([...sent, ...refused].filter((route) => outcome(binding, route) === 'sent')).toEqual(sent);
  expect(z.strictObject(bindingFields()).safeParse(binding).error).toBeUndefined();
});

test('a refused WebSocket names the route that would allow it', () => {
  for (const allow of ['GET /v1/*', 'POST /v1/*'])
    expect(outcome(bindingFor('keys', 'OPENAI_API_KEY', { allow: [allow] }), 'WS /v1/realtime')).toContain(
      "--allow 'WEBSOCKET /v1/realtime'",
    );
});

test('a WebSocket is a GET, and is refused where credentials are made', () => {
  const binding = bindingFor('keys', 'OPENAI_API_KEY');
  const { origin } = binding.targets[0];
  expect(outcome(binding, 'WS /v1/organization')).toContain('credentials');
  expect(() => checkRoute(binding, { origin, method: 'OPTIONS', path: '/', body: 'websocket' })).toThrow(
    'method',
  );
});

test('a preset’s own GET admits no WebSocket', () => {
  const binding = bindingFor('keys', 'GH_TOKEN');
  expect(outcome(binding, 'WS /o/r/info/refs', 'https://github.com')).toContain('WebSocket');
  expect(outcome(binding, 'WS /o/r/main/a', 'https://raw.githubusercontent.com')).toContain('WebSocket');
});

test('the GET of a released binding still admits a WebSocket', () => {
  const targets = [{ origin: 'https://example.net', allow: ['GET /live'], deny: [] }];
  expect(outcome({ name: 'KEY', targets }, 'WS /live')).toBe('sent');
});

test('a binding never has more routes than a device accepts', () => {
  const allow = Array.from({ length: LIMITS.bindingRoutes }, (_, index) => `GET /${index}`);
  const binding = bindingFor('keys', 'GITHUB_TOKEN', { allow });
  expect(z.strictObject(bindingFields()).safeParse(binding).error).toBeUndefined();
  expect(() => bindingFor('keys', 'GITHUB_TOKEN', { allow: [...allow.slice(1), '/any'] })).toThrow('at most');
});

test('a second placeholder is never compared with a part of the first key', () => {
  const sent = (placeholders, login) =>
    headersFor(
      {
        method: 'GET',
        body: 0,
        headers: [['authorization', `Basic ${btoa(login)}`]],
        keys: placeholders.map((placeholder) => ({ name: 'KEY', placeholder })),
      },
      placeholders.map(() => ({ headers: ['authorization'] })),
      [{ value: 'account:secret' }, { value: 'other' }],
    )[0][1];
  for (const guess of ['account', 'wrong'])
    expect(() => sent(['one', guess], 'one:x')).toThrow('whole credential');
  expect(sent(['one', 'two'], 'two:one')).toBe(`Basic ${btoa('other:account:secret')}`);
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
