// Builds a binding (the origins, routes and headers that a key may be sent to) from what an owner typed.

import { ClawdiaError } from '../protocol/errors';
import { LIMITS } from '../protocol/limits';
import { readUrl } from '../protocol/pairing/address';
import {
  type Binding,
  isBindableOrigin,
  methodOf,
  NO_WEBSOCKETS,
  ROUTE,
  WEBSOCKET,
} from '../protocol/records/binding';
import { label } from '../protocol/text/text';
import { loadsCode } from '../vault/variables';
import { presetFor, presetTargetAt } from './presets';

export interface BindChoice {
  to?: string[];
  allow?: string[];
  header?: string[];
  urlVariable?: string;
}

type Target = Binding['targets'][number];

const USUAL_HEADERS = ['authorization', 'x-api-key', 'api-key', 'x-goog-api-key'];
/** Headers that may not carry a key, because they decide where a request goes or how it is framed. */
const NOT_A_CREDENTIAL =
  /^(host|connection|upgrade|te|expect|transfer-encoding|accept.*|content-.*|proxy-.*|sec-websocket-.*)$/;

function usage(message: string, hint: string): ClawdiaError {
  return new ClawdiaError('USAGE', message, hint);
}

function readTarget(typed: string): URL {
  const url = readUrl(typed.includes('://') ? typed.trim() : `https://${typed.trim()}`);
  if (url?.protocol === 'http:' && !isBindableOrigin(url.origin))
    throw usage(
      `Plain HTTP to ${label(url.host)} would send the key unencrypted.`,
      'Use its https:// address. HTTP is for the gateway’s own loopback.',
    );
  if (
    !url ||
    url.username ||
    url.password ||
    url.search ||
    url.hash ||
    !isBindableOrigin(url.origin) ||
    !/^(\/[\w.~%-]+)*\/?$/.test(url.pathname)
  )
    throw usage(
      'That is not an address that a key can be bound to.',
      'Write it as https://api.example.net, with no wildcard, login or query.',
    );
  return url;
}

function readRoute(typed: string): string {
  const route = typed
    .trim()
    .replace(/^\//, '* /')
    .replace(/^(\S+)\s+/, (_, method) => `${method.toUpperCase()} `)
    .replace(/^WS /, `${WEBSOCKET} `);
  if (ROUTE.test(route) && route.split('*').length <= 8 && !/\*[^/]*\*/.test(route.slice(2))) return route;
  throw usage(
    `"${label(typed)}" is not a route.`,
    "Write it as 'POST /v1/messages' or 'GET /v1/*', with no query.",
  );
}

/** Narrows a target to the owner's routes, in such a way that a `GET` among them admits no WebSocket. */
function narrowed(target: Target, allow: string[]): Target {
  if (allow.length === 0) return target;
  // The owner's routes narrow a preset's, and never widen them.
  const chosen = { ...target, allow, ...(target.allow && { within: target.allow }) };
  const methods = allow.map(methodOf);
  if (!methods.includes('GET') || methods.includes(WEBSOCKET)) return chosen;
  const forAnyMethod = allow[methods.indexOf('*')];
  if (!forAnyMethod) return { ...chosen, deny: [...new Set([...target.deny, NO_WEBSOCKETS])] };
  // A denial would also close the WebSockets that `*` admits. Naming one of those tells the two apart as well.
  return { ...chosen, allow: [...allow, forAnyMethod.replace('*', WEBSOCKET)] };
}

/**
 * Builds and validates the binding for a secret. An origin that a preset knows gets that preset's routes,
 * whatever the secret is called. If the secret's name has a preset, that one's headers and base-URL variable
 * apply at any origin, and its denied routes at an origin that no preset knows.
 */
export function bindingFor(
  collection: string,
  name: string,
  { to = [], allow = [], header = [], urlVariable }: BindChoice = {},
): Binding {
  const preset = presetFor(name);
  if (!preset && to.length === 0)
    throw usage(
      `Clawdia does not know where ${name} is sent.`,
      `Say so, as in: clawdia vault bind ${name} --to https://api.example.net`,
    );
  const urls = to.map(readTarget);
  const routes = allow.map(readRoute);
  const origins = [...new Set(urls.map(({ origin }) => origin))];
  const presetAt = (origin: string) => preset?.targets.find((one) => one.origin === origin);
  const typed = origins.map(
    (origin) => presetTargetAt(origin) ?? { origin, deny: preset?.targets[0]?.deny ?? [] },
  );
  const targets = (urls.length > 0 ? typed : (preset?.targets ?? [])).map((target) =>
    narrowed(target, routes),
  );
  if (
    to.length > LIMITS.bindingOrigins ||
    targets.some((one) => (one.allow?.length ?? 0) > LIMITS.bindingRoutes)
  )
    throw usage(
      `A key has at most ${LIMITS.bindingOrigins} origins and ${LIMITS.bindingRoutes} routes.`,
      'Use * in a route.',
    );

  const headers = header.map((one) => one.trim().toLowerCase());
  if (
    headers.length > 8 ||
    headers.some((one) => !/^[a-z0-9-]{1,64}$/.test(one) || NOT_A_CREDENTIAL.test(one))
  )
    throw usage('That header cannot carry a key.', 'Name one such as X-Api-Key.');
  const variable = urlVariable ?? preset?.url?.variable;
  if (
    variable !== undefined &&
    (!/^[A-Za-z_]\w{0,127}$/.test(variable) ||
      variable === name ||
      loadsCode(variable) ||
      /^(https?|all|no)_proxy$/i.test(variable))
  )
    throw usage(
      `${label(variable)} cannot hold a base URL.`,
      'Name the variable that the program reads, such as API_BASE_URL.',
    );
  if (targets.some(({ origin }, index) => origin.startsWith('http:') && (index > 0 || !variable)))
    throw usage(
      'A plain HTTP address is reached only through a base URL.',
      'Give it as the first --to, and add --url-variable.',
    );
  const path = urls[0]?.pathname.replace(/\/$/, '') || (preset?.url?.path ?? '');
  const git =
    preset?.git &&
    (
      targets.find(({ origin }) => origin === preset.git) ??
      (presetAt(origins[0] ?? '') ? undefined : targets[0])
    )?.origin;
  return {
    collection,
    name,
    targets,
    headers: headers.length > 0 ? headers : (preset?.headers ?? USUAL_HEADERS),
    url: variable ? { variable, path } : undefined,
    git,
  };
}
