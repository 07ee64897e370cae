import { readFile } from 'node:fs/promises';
import { getMimeType } from 'hono/utils/mime';
import { shippedFile } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import type { Hub } from '../hub';
import type { App, Exchange } from './exchange';

type Parts = Pick<Hub, 'packages'>;

/**
 * Serves the web UI and the CLI packages without authentication. The pages are static and hold no data: they
 * fetch it over the browser link.
 */
export function pageRoutes(app: App, hub: Parts): void {
  app.get('/', (c) => serve(c, 'index.html'));
  app.get('/install/:sha256{[0-9a-f]{64}}', (c) => {
    const content = hub.packages.get(c.req.param('sha256'));
    if (!content)
      throw new ClawdiaError(
        'NOT_FOUND',
        'The gateway does not have that copy of Clawdia.',
        'Make another invite.',
      );
    return c.body(new Uint8Array(content), 200, { 'content-type': 'application/octet-stream' });
  });
  app.get('/device', (c) => serve(c, 'index.html'));
  app.get('/assets/:name{[\\w-]+\\.\\w+}', (c) => serve(c, `assets/${c.req.param('name')}`));
}

async function serve(c: Exchange, path: string): Promise<Response> {
  const content = await readFile(shippedFile('dist', 'renderer', path)).catch(() => {
    throw new ClawdiaError(
      'NOT_FOUND',
      'That page is not part of this build.',
      'Reload, or run `npm run build`.',
    );
  });
  return c.body(new Uint8Array(content), 200, {
    'content-type': getMimeType(path) ?? 'application/octet-stream',
  });
}
