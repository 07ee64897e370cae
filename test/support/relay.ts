import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { http } from './wire';

/**
 * Stands where a dishonest gateway would: in front of a real one, on loopback, free to edit whatever it answers.
 * `edit(name, value)` gets each reply by its method, route or event, and `calls` has all that clients have sent.
 */
export async function relay(target) {
  const self = { target, edit: (_name, value) => value, calls: [] };
  const edited = (name, value) => self.edit(name, value) ?? value;

  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString() || undefined;
    const headers = { 'content-type': request.headers['content-type'] ?? 'application/json' };
    const reply = await http(self.target + request.url, { method: request.method, body, headers });
    self.calls.push({ method: request.url, params: body });
    response.writeHead(reply.status, { 'content-type': 'application/json' });
    response.end(JSON.stringify(reply.status === 200 ? edited(request.url, reply.body) : reply.body));
  });

  const sockets = new WebSocketServer({ server }).on('connection', (near, { url }) => {
    const far = new WebSocket(self.target.replace('http', 'ws') + url);
    const methods = new Map();
    near.on('message', (data) => {
      const frame = JSON.parse(data);
      methods.set(frame.id, frame.method);
      self.calls.push(frame);
      far.send(data.toString());
    });
    far.on('message', (data) => {
      const frame = JSON.parse(data);
      if (frame.event === 'connect.challenge') frame.payload = edited(frame.event, frame.payload);
      else if (frame.ok) frame.payload = edited(methods.get(frame.id), frame.payload);
      else if (frame.error) frame.error = edited(`${methods.get(frame.id)} refusal`, frame.error);
      near.send(JSON.stringify(frame));
    });
    near.on('close', () => far.terminate()).on('error', () => {});
    far.on('close', () => near.close()).on('error', () => near.terminate());
  });

  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => {
    for (const socket of sockets.clients) socket.terminate();
    server.close().closeAllConnections();
  });
  return Object.assign(self, {
    url: `http://127.0.0.1:${server.address().port}`,

    /** Edits the replies of one name, and no others. */
    rewrite(name, change) {
      self.edit = (replied, value) => (replied === name ? change(value) : value);
    },

    /** Every operation that a client has signed for the vault's log. */
    signedOperations: () =>
      self.calls
        .flatMap(({ params }) => params?.record ?? params?.commit?.record ?? [])
        .flatMap(({ body }) => JSON.parse(body).ops),
  });
}

/** A token with other claims. Whoever runs a gateway could sign it too, and no client can check that. */
export function withClaims(token, claims) {
  const [header, payload, signature] = token.split('.');
  const changed = { ...JSON.parse(Buffer.from(payload, 'base64url')), ...claims };
  return [header, Buffer.from(JSON.stringify(changed)).toString('base64url'), signature].join('.');
}
