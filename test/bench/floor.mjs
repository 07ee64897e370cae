// The least that any such gateway must do: send a challenge, and check one Ed25519 signature.
import { createPublicKey, randomUUID, verify } from 'node:crypto';
import { WebSocketServer } from 'ws';

const server = new WebSocketServer({ host: '127.0.0.1', port: Number(process.argv[2]) });

server.on('connection', (socket) => {
  const nonce = randomUUID();
  socket.send(
    JSON.stringify({ type: 'event', event: 'connect.challenge', payload: { nonce, ts: Date.now() } }),
  );
  socket.once('message', (data) => {
    const {
      id,
      params: { device, client, role, scopes, auth },
    } = JSON.parse(data);
    const signed = [
      'v3',
      device.id,
      client.id,
      client.mode,
      role,
      scopes.join(),
      device.signedAt,
      auth.token,
      nonce,
      client.platform,
      '',
    ].join('|');
    const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x: device.publicKey }, format: 'jwk' });
    const ok = verify(null, Buffer.from(signed), key, Buffer.from(device.signature, 'base64url'));
    socket.send(JSON.stringify({ type: 'res', id, ok, payload: ok ? { type: 'hello-ok' } : undefined }));
  });
});
