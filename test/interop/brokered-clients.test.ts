import { describe, expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { filesHolding, lacks } from '../support/basics';
import { homeVault, joined, store } from '../support/households';
import { KEY, provider, proxyTo } from '../support/provider';

const MODULES = process.env.CLAWDIA_TEST_CLIENTS;
const ANSWER = 'forty-two';
const events = (all) =>
  all.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`).join('');

const message = {
  id: 'msg_1',
  type: 'message',
  role: 'assistant',
  model: 'm',
  content: [],
  usage: { input_tokens: 1, output_tokens: 1 },
};
const ANTHROPIC_EVENTS = [
  { type: 'message_start', message },
  { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
  { type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: ANSWER } },
  { type: 'content_block_stop', index: 0 },
  { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: 1 } },
  { type: 'message_stop' },
];
const item = {
  id: 'msg_1',
  type: 'message',
  role: 'assistant',
  content: [{ type: 'output_text', text: ANSWER }],
};
const OPENAI_EVENTS = [
  { type: 'response.created', response: { id: 'resp_1' } },
  { type: 'response.output_item.done', item },
  { type: 'response.completed', response: { id: 'resp_1' } },
];

function answer({ url, headers }, response) {
  const json = (body, status = 200) =>
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  if (!Object.values(headers).some((value) => value === KEY || value === `Bearer ${KEY}`))
    json({ error: { message: 'no key' } }, 401);
  else if (url.startsWith('/v1/messages'))
    response.writeHead(200, { 'content-type': 'text/event-stream' }).end(events(ANTHROPIC_EVENTS));
  else if (url === '/v1/chat/completions') json({ choices: [{ message: { content: ANSWER } }] });
  else if (url.endsWith(':generateContent'))
    json({ candidates: [{ content: { parts: [{ text: ANSWER }] } }] });
  else json({}, 404);
}

const script = (text) => `${process.env.CLAWDIA_TEST_NODE24} -e '${text}'`;
const CLIENTS = [
  [
    'the Anthropic SDK',
    'ANTHROPIC_API_KEY',
    `${process.execPath} -e 'new (require("@anthropic-ai/sdk"))().messages.stream({ model: "m", max_tokens: 9, messages: [] }).finalText().then(console.log)'`,
  ],
  [
    'the OpenAI SDK',
    'OPENAI_API_KEY',
    script(
      'new (require("openai"))().chat.completions.create({ model: "m", messages: [] }).then((r) => console.log(r.choices[0].message.content))',
    ),
  ],
  [
    'the Google SDK',
    'GEMINI_API_KEY',
    script(
      'new (require("@google/genai").GoogleGenAI)({}).models.generateContent({ model: "m", contents: "?" }).then((r) => console.log(r.text))',
    ),
  ],
  [
    'Claude Code',
    'ANTHROPIC_API_KEY',
    `${MODULES}/@anthropic-ai/claude-code-linux-${process.arch}/claude --print question`,
  ],
  ['Codex', 'CODEX_API_KEY', `${MODULES}/.bin/codex exec --skip-git-repo-check question`],
];

describe.skipIf(lacks('namespaces', 'shells', 'node24'))('with a placeholder', () => {
  test.each(CLIENTS)('%s completes a call', async (_, name, command) => {
    const api = await provider({
      names: ['api.anthropic.com', 'api.openai.com', 'generativelanguage.googleapis.com'],
    });
    api.handle = (request, response) => request.resume().on('end', () => answer(request, response));
    new WebSocketServer({
      server: api.server,
      verifyClient: ({ req }) => req.headers.authorization === `Bearer ${KEY}`,
    }).on('connection', (socket) =>
      socket.on('message', () => {
        for (const event of OPENAI_EVENTS) socket.send(JSON.stringify(event));
      }),
    );
    const { laptop, url } = await homeVault({
      env: { NODE_EXTRA_CA_CERTS: api.ca, HTTPS_PROXY: (await proxyTo(api.port)).url },
    });
    await store(laptop, { [name]: KEY }, 'keys');
    await laptop.ok(`vault bind ${name}`);
    const pi = await joined(url, laptop, 'pi', { approve: ['--use', 'keys', '--no-vault'] });

    const { stdout, stderr } = await pi.shell(`clawdia run -- timeout 100 ${command} < /dev/null`, {
      env: { NODE_PATH: MODULES },
    }).exited;
    expect(stdout, stderr).toContain(ANSWER);
    expect(filesHolding(pi.home, KEY)).toEqual([]);
    expect((await laptop.json('vault log')).uses).toContainEqual(
      expect.objectContaining({ name, status: name === 'CODEX_API_KEY' ? 101 : 200 }),
    );
  });
});
