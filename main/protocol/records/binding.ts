// Where a key may be sent. docs/use.md explains each part.
import * as z from 'zod';
import { entryNameField, slugField } from '../fields';
import { LIMITS } from '../limits';
import { isLoopbackHost, readUrl } from '../pairing/address';

export function isBindableOrigin(text: string): boolean {
  const url = readUrl(text);
  if (url?.origin !== text || !/^([a-z0-9_.-]+|\[[0-9a-f:]+\])$/.test(url.hostname)) return false;
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopbackHost(url.hostname));
}

/**
 * A route: an HTTP method, `WEBSOCKET` or `*`, then a path. In the path, `*` matches one segment or, at the
 * end, all the rest.
 */
export const ROUTE = /^([A-Z]{3,12}|\*) \/[!"$->@-~]{0,255}$/;

/**
 * The method of a route that is for WebSockets. In a list with no such route, `GET` covers them too, which is
 * what released bindings mean by it. This is a method and not a field, since released devices refuse a binding
 * with a field that they do not know.
 */
export const WEBSOCKET = 'WEBSOCKET';
/** The `deny` entry of a target that takes no WebSocket at all. */
export const NO_WEBSOCKETS = `${WEBSOCKET} /*`;

export function methodOf(route: string): string {
  return route.slice(0, route.indexOf(' '));
}

export function bindingFields() {
  const routes = z.array(z.string().regex(ROUTE)).max(LIMITS.bindingRoutes);
  const origin = z.string().refine(isBindableOrigin, 'must be an HTTPS origin, or an HTTP one on loopback');
  return {
    collection: slugField,
    name: entryNameField,
    /**
     * With no `allow`, every route is allowed but those in `deny`. A route must also be in `within`, if that
     * is set.
     */
    targets: z
      .array(z.strictObject({ origin, allow: routes.optional(), within: routes.optional(), deny: routes }))
      .min(1)
      .max(LIMITS.bindingOrigins),
    /** The request headers in which the placeholder is replaced. */
    headers: z
      .array(z.string().regex(/^[a-z0-9-]{1,64}$/))
      .min(1)
      .max(8),
    /** The variable that tells a program its base URL, and the path of that URL at the first origin. */
    url: z
      .strictObject({
        variable: z.string().regex(/^[A-Za-z_]\w{0,127}$/),
        path: z.string().regex(/^(\/[\w.~%-]+)*$/),
      })
      .optional(),
    /** The origin at which git is given the key. */
    git: origin.optional(),
  };
}
export type Binding = z.output<z.ZodObject<ReturnType<typeof bindingFields>>>;

export function describeBinding({ targets }: Binding): string {
  return targets.map(({ origin }) => origin.replace('https://', '')).join(', ');
}
