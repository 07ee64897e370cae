// Decides whether a binding permits a request. Servers differ in how they decode and normalise a path, so a
// path is allowed only if every interpretation of it is.

import type { Binding } from '../protocol/binding';
import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import { label } from '../protocol/text';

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

function matches(route: string, method: string, path: string): boolean {
  const [wantedMethod, pattern = ''] = route.split(' ');
  if (wantedMethod !== '*' && wantedMethod !== method && !(wantedMethod === 'GET' && method === 'HEAD'))
    return false;
  const source = pattern
    .replace(/[^\w/*]/g, '\\$&')
    .replace(/\*$/, '\0')
    .replaceAll('*', '[^/]*')
    .replace('\0', '.*');
  return new RegExp(`^${source}$`, 's').test(path);
}

export function checkRoute(
  binding: Binding,
  { origin, method, path: target }: { origin: string; method: string; path: string },
): void {
  const { name, targets } = binding;
  const refuse = (why: string, hint = `An owner changes that with \`clawdia vault bind ${name}\`.`) =>
    new ClawdiaError('BROKER_REFUSED', `${name} ${why}.`, hint);
  const bound = targets.find((one) => one.origin === origin);
  if (!bound) throw refuse(`is not bound to ${label(origin)}`);
  const [path = ''] = target.split('?');
  const plain =
    path.length <= LIMITS.brokerPathLength &&
    /^\/(?!\/)[!"$-~]*$/.test(target) &&
    !/\/\.\.?\s*([/;]|$)/.test(decoded(path));
  if (!plain || /^(TRACE|TRACK|CONNECT)$/.test(method))
    throw refuse('is not sent with such a method or path', 'Give a plain path, with no ".." in it.');
  const { allow, within, deny } = bound;
  const permits = (routes: string[] | undefined) =>
    !routes ||
    [path, decoded(path)].every((reading) => routes.some((route) => matches(route, method, reading)));
  if (!permits(allow) || !permits(within)) throw refuse(`is not allowed for ${method} ${label(path, 200)}`);
  if (
    [path.toLowerCase(), loosest(path)].some((reading) =>
      deny.some((route) => matches(route, method, reading)),
    )
  )
    throw refuse(
      `is not sent to ${label(path, 200)}, which can make or show credentials`,
      'Do that on the owner’s machine.',
    );
}
