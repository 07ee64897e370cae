// Decides whether a binding permits a request. Servers differ in how they decode and normalise a path, so a
// path is allowed only if every interpretation of it is.

import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import { type Binding, methodOf, WEBSOCKET } from '../protocol/records/binding';
import { label, shellWord } from '../protocol/text/text';
import type { RequestHead } from './wire/http-heads';

function decoded(path: string): string {
  let text = path;
  for (let before = ''; before !== text; ) {
    before = text;
    text = text.replace(/%([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  }
  return text.replaceAll('\\', '/');
}

/**
 * Normalises a path as the most lenient server might: decoded and in lower case, without parameters, empty
 * segments, trailing dots, a `.json` suffix or surrounding white space.
 */
function loosest(path: string): string {
  const parts = decoded(path)
    .toLowerCase()
    .replace(/[?#\0].*/s, '')
    .split('/');
  return `/${parts
    .map((part) => part.replace(/;.*/s, '').replace(/[.\s]+$|^\s+|\.json$/g, ''))
    .filter(Boolean)
    .join('/')}`;
}

function matches(route: string, methods: string[], path: string): boolean {
  const [method = '', pattern = ''] = route.split(' ');
  if (!methods.includes(method)) return false;
  const source = pattern
    .replace(/[^\w/*]/g, '\\$&')
    .replace(/\*$/, '\0')
    .replaceAll('*', '[^/]*')
    .replace('\0', '.*');
  return new RegExp(`^${source}$`, 's').test(path);
}

export function checkRoute(
  binding: Binding,
  {
    origin,
    method,
    path: target,
    body,
  }: { origin: string; method: string; path: string; body?: RequestHead['body'] },
): void {
  const { name, targets } = binding;
  const refuse = (why: string, hint = `An owner changes that with \`clawdia vault bind ${name}\`.`) =>
    new ClawdiaError('BROKER_REFUSED', `${name} ${why}.`, hint);
  const bound = targets.find((one) => one.origin === origin);
  if (!bound) throw refuse(`is not bound to ${label(origin)}`);
  const isWebSocket = body === 'websocket';
  const [path = ''] = target.split('?');
  const plain =
    path.length <= LIMITS.brokerPathLength &&
    /^\/(?!\/)[!"$-~]*$/.test(target) &&
    !/\/\.\.?\s*([/;]|$)/.test(decoded(path));
  if (!plain || /^(TRACE|TRACK|CONNECT|WEBSOCKET)$/.test(method) || (isWebSocket && method !== 'GET'))
    throw refuse('is not sent with such a method or path', 'Give a plain path, with no ".." in it.');
  const { allow, within, deny } = bound;
  const asHttp = method === 'HEAD' ? ['*', 'HEAD', 'GET'] : ['*', method];
  const permits = (routes: string[] | undefined) => {
    if (!routes) return true;
    const methods = isWebSocket && routes.map(methodOf).includes(WEBSOCKET) ? ['*', WEBSOCKET] : asHttp;
    return [path, decoded(path)].every((reading) => routes.some((route) => matches(route, methods, reading)));
  };
  const denies = (methods: string[]) =>
    [path.toLowerCase(), loosest(path)].some((reading) =>
      deny.some((route) => matches(route, methods, reading)),
    );
  const isAllowed = permits(allow) && permits(within);
  if (isWebSocket && (!isAllowed || denies([WEBSOCKET])))
    throw refuse(
      `is not allowed for a WebSocket at ${label(path, 200)}`,
      `An owner binds it again, and adds --allow ${shellWord(`${WEBSOCKET} ${label(path, 200)}`)}.`,
    );
  if (!isAllowed) throw refuse(`is not allowed for ${method} ${label(path, 200)}`);
  if (denies(asHttp))
    throw refuse(
      `is not sent to ${label(path, 200)}, which can make or show credentials`,
      'Do that on the owner’s machine.',
    );
}
