// The one client of the broker's benchmark. It uses HTTPS_PROXY if there is one, and prints its figures as JSON.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as plainRequest } from 'node:http';
import { Agent, request } from 'node:https';
import { connect, createSecureContext } from 'node:tls';

const HOST = 'api.mock.example';
const [work, amount] = [process.argv[2], Number(process.argv[3])];
const { HTTPS_PROXY, NODE_EXTRA_CA_CERTS, API_KEY } = process.env;
const secureContext = createSecureContext({ ca: readFileSync(NODE_EXTRA_CA_CERTS) });
const agent = new Agent({ keepAlive: true, secureContext });

if (HTTPS_PROXY) {
  const { hostname, port, username, password } = new URL(HTTPS_PROXY);
  const login = btoa(decodeURIComponent(`${username}:${password}`));
  const headers = { host: `${HOST}:443`, ...(username && { 'proxy-authorization': `Basic ${login}` }) };
  agent.createConnection = (_, done) => {
    plainRequest({ host: hostname, port, method: 'CONNECT', path: `${HOST}:443`, headers, agent: false })
      .on('connect', (_reply, socket) =>
        done(null, connect({ socket: socket.setNoDelay(), servername: HOST, secureContext })),
      )
      .on('error', done)
      .end();
  };
}

const post = (path) =>
  request({ host: HOST, path, method: 'POST', agent, headers: { authorization: `Bearer ${API_KEY}` } });

async function replyTo(sent) {
  const [reply] = await once(sent, 'response');
  if (reply.statusCode !== 200) throw new Error(`Status ${reply.statusCode}: ${await reply.toArray()}`);
  return reply;
}

async function medianMs(measure) {
  const times = [];
  for (let run = 0; run < amount; run++) times.push(await measure(performance.now()));
  const warm = times.slice(amount / 3).sort((a, b) => a - b);
  return warm[Math.floor(warm.length / 2)];
}

const WORK = {
  latency: async () => ({
    request: await medianMs(async (start) => {
      await (await replyTo(post('/small').end('{"q":1}'))).toArray();
      return performance.now() - start;
    }),
    firstByte: await medianMs(async (start) => {
      const reply = await replyTo(post('/events').end('{"q":1}'));
      const ended = once(reply, 'end');
      await once(reply, 'data');
      const ms = performance.now() - start;
      await ended;
      return ms;
    }),
  }),

  /** Opens that many streams at each line of its input. */
  async streams() {
    await (await replyTo(post('/small').end())).toArray();
    console.log('warm');
    await once(process.stdin, 'data');
    for (let open = 0; open < amount; open += 20)
      await Promise.all(
        Array.from({ length: 20 }, async () => once(await replyTo(post('/open').end()), 'data')),
      );
    console.log('open');
    await once(process.stdin, 'data');
    return {};
  },

  /** Sends that many MiB, and is sent them back. */
  async echo() {
    const [sent, chunk] = [post('/echo'), Buffer.alloc(1 << 20, 'data ')];
    const received = replyTo(sent).then((reply) => reply.reduce((sum, { length }) => sum + length, 0));
    for (let count = 0; count < amount; count++) if (!sent.write(chunk)) await once(sent, 'drain');
    sent.end();
    return { mebibytes: (await received) / (1 << 20) };
  },
};

console.log(JSON.stringify(await WORK[work]()));
process.exit();
