import type { ServerResponse } from 'node:http';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Reader } from '../../fleet/sessions';
import { every } from '../../platform/clock';
import { TIMES } from '../../protocol/limits';
import type { Caller } from '../calls/caller';
import type { Hub } from '../hub';
import { modeDisabled } from '../mode';
import { type App, callMethod, readJson } from './exchange';

type Parts = Pick<Hub, 'clock' | 'devices' | 'mode'>;

/** Adds the REST routes, each of which calls one method of the method table. */
export function apiRoutes(app: App, hub: Parts): void {
  for (const path of ['/api/vault/*', '/api/sessions/*']) {
    app.use(path, (_, next) => {
      if (hub.mode !== 'full') throw modeDisabled();
      return next();
    });
  }

  app.post('/api/auth/pair-init', async (c) => c.json(await callMethod(c, 'invites.create')));
  app.get('/api/auth/devices', async (c) => c.json(await callMethod(c, 'device.pair.list', () => ({}))));
  app.delete('/api/auth/devices/:id', async (c) =>
    c.json(
      await callMethod(c, 'device.pair.remove', async () => ({
        ...(await readJson(c)),
        deviceId: c.req.param('id'),
      })),
    ),
  );

  app.get('/api/vault', async (c) =>
    c.json(await callMethod(c, 'vault.log', () => ({ after: Number(c.req.query('after') ?? 0) }))),
  );
  app.post('/api/vault', async (c) => c.json(await callMethod(c, 'vault.commit')));
  app.post('/api/vault/fetch', async (c) => c.json(await callMethod(c, 'vault.fetch')));
  app.get('/api/vault/recipients', async (c) => c.json(await callMethod(c, 'vault.recipients', () => ({}))));

  app.get('/api/sessions', async (c) => c.json(await callMethod(c, 'sessions.list', () => ({}))));
  app.get('/api/sessions/:id', async (c) =>
    c.json(await callMethod(c, 'sessions.get', () => ({ sessionId: c.req.param('id') }))),
  );
  app.delete('/api/sessions/:id', async (c) =>
    c.json(await callMethod(c, 'sessions.cancel', () => ({ sessionId: c.req.param('id') }))),
  );
  app.post('/api/sessions', async (c) => {
    const { outgoing } = c.env;
    const session = await callMethod(c, 'sessions.start', undefined, (caller) =>
      eventStream(hub, caller, outgoing),
    );
    return outgoing.headersSent ? RESPONSE_ALREADY_SENT : c.json(session, 202);
  });
}

/**
 * Streams a session as server-sent events. They are written straight to the socket, so that its back-pressure
 * reaches the harness.
 */
function eventStream(
  { clock, devices }: Pick<Hub, 'clock' | 'devices'>,
  caller: Caller,
  response: ServerResponse,
): Reader {
  const frame = (event: string, data: unknown) => `event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
  const waiting = new Set<() => void>();
  const recheck = () => {
    try {
      caller.confirm();
    } catch {
      response.destroy();
    }
  };
  return {
    started({ sessionId, deviceId, displayName, harness }) {
      response.writeHead(200, {
        'content-type': 'text/event-stream; charset=utf-8',
        'x-accel-buffering': 'no',
      });
      if (response.destroyed) return;
      response.write(frame('session.start', { sessionId, deviceId, displayName, harness }));
      const keepAlive = every(clock, TIMES.heartbeat, () => {
        recheck();
        if (!response.writableEnded) response.write(':\n\n');
      });
      response.on('close', keepAlive).on('close', devices.changed.on(recheck));
      response.on('close', () => {
        for (const taken of waiting) taken();
      });
    },
    output: (sessionId, stream, data) =>
      new Promise((resolve, reject) => {
        if (response.destroyed) return reject(new Error('The reader has gone.'));
        const taken = () => {
          waiting.delete(taken);
          resolve();
        };
        waiting.add(taken);
        response.write(frame(`session.${stream}`, { sessionId, data }), taken);
      }),
    exit: (sessionId, exit) => void response.end(frame('session.exit', { sessionId, ...exit })),
  };
}
