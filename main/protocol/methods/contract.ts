import * as z from 'zod';
import type { Scope } from '../records/scopes';

/** What a caller needs: a scope, the node role, a browser session, or the owner's local socket. */
export type Access = Scope | 'node' | 'browser' | 'owner';

/** Who may call a method, and where it exists. */
export interface Policy {
  /** Any one of these is enough. */
  access: Access[];
  /** When a browser must confirm the call with a passkey. With `sometimes`, the handler decides. */
  passkey: 'never' | 'sometimes' | 'always';
  /** `full` if the method is unavailable on a gateway in pairing mode. */
  mode: 'any' | 'full';
  /**
   * Support on an OpenClaw gateway: it has the `same` method, or our client builds an `emulated` one from
   * OpenClaw's methods, or there is `none`.
   */
  openclaw: 'same' | 'emulated' | 'none';
  /** The call can void the caller's own credential, so its socket stays open until it is answered. */
  mayRevokeCaller: boolean;
  /** The call may wait for the whole vault to be re-encrypted, so it gets a long deadline. */
  slow: boolean;
}

export interface Contract<Params extends z.ZodType = z.ZodType, Result extends z.ZodType = z.ZodType>
  extends Policy {
  readonly params: Params;
  readonly result: Result;
}

const USUAL_POLICY: Omit<Policy, 'access'> = {
  passkey: 'never',
  mode: 'any',
  openclaw: 'none',
  mayRevokeCaller: false,
  slow: false,
};

/** The policy of a call that takes a credential away, which cannot be undone. */
export const REVOKES = { passkey: 'always', mayRevokeCaller: true, slow: true } as const;

/**
 * Declares a method. It takes no parameters but those named. The schemas are built at first use, because a
 * command calls a few methods and building all of them would slow its start.
 */
export function contract<Shape extends z.ZodRawShape, Result extends z.ZodType>(
  policy: Pick<Policy, 'access'> & Partial<Policy>,
  shape: () => Shape,
  result: () => Result,
): Contract<z.ZodObject<Shape, z.core.$strict>, Result> {
  const built: { params?: z.ZodObject<Shape, z.core.$strict>; result?: Result } = {};
  return {
    ...USUAL_POLICY,
    ...policy,
    get params() {
      built.params ??= z.strictObject(shape());
      return built.params;
    },
    get result() {
      built.result ??= result();
      return built.result;
    },
  };
}

export function noParams(): Record<never, never> {
  return {};
}
