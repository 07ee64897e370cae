import type { IncomingMessage, ServerResponse } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import { ClawdiaError } from '../../protocol/errors';
import { asFailure } from '../calls/call';
import type { RequestSource } from '../calls/request-source';
import type { Hub } from '../hub';
import { apiRoutes } from './api';
import { enrolmentRoutes } from './enrolment';
import type { App } from './exchange';
import { metricsRoute } from './metrics';
import { oauthRoutes } from './oauth';
import { pageRoutes } from './pages';
import { signInRoutes } from './sign-in';

export type HttpHandler = (
  request: IncomingMessage,
  response: ServerResponse,
  source: RequestSource,
) => Promise<void>;

export function httpApp(hub: Hub): App {
  const app: App = new Hono();
  app.get('/healthz', (c) => c.json({ ok: true }));
  for (const routes of [oauthRoutes, enrolmentRoutes, signInRoutes, apiRoutes, metricsRoute, pageRoutes])
    routes(app, hub);
  app.notFound(() => {
    throw new ClawdiaError(
      'NOT_FOUND',
      'There is nothing at that path.',
      'docs/protocol.md lists the routes.',
    );
  });
  app.onError((error, c) => {
    const failure = asFailure(hub, error, c.req.method);
    if (failure.status === 401) c.header('www-authenticate', 'Bearer realm="clawdia"');
    if (failure.status === 413) c.header('connection', 'close');
    return c.json(failure.toBody(), failure.status as ContentfulStatusCode);
  });
  return app;
}

export function httpHandler(hub: Hub): HttpHandler {
  const app = httpApp(hub);
  return (incoming, outgoing, source) => {
    const socketOrigin = source.origin.replace(/^http/, 'ws');
    const headers = {
      'content-security-policy': `default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self' ${socketOrigin}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`,
      'x-frame-options': 'DENY',
      'x-content-type-options': 'nosniff',
      'referrer-policy': 'same-origin',
      'cross-origin-opener-policy': 'same-origin',
      'cross-origin-resource-policy': 'same-origin',
      'cache-control': 'no-store',
    };
    for (const [name, value] of Object.entries(headers)) outgoing.setHeader(name, value);
    // Without `overrideGlobalObjects: false`, Hono's Node adapter would replace the global `Response`, which
    // the vault's streams rely on.
    const listener = getRequestListener(
      (request) => app.fetch(request, { incoming, outgoing, source, hub }),
      { overrideGlobalObjects: false },
    );
    return listener(incoming, outgoing);
  };
}
