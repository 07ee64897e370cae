import * as z from 'zod';
import type { Reader } from '../fleet/sessions';
import type { Scope } from '../protocol/scopes';
import type { Arrival } from './arrival';
import type { Caller } from './caller';
import type { Hub } from './gateway';
import type { Peer } from './peer';

export interface Context {
  hub: Hub;
  caller: Caller;
  arrival: Arrival;
  /** The socket, unless the call came over HTTP. */
  peer?: Peer;
  /** Takes the output of a session that the call starts. */
  reader?(options: { acks: boolean }): Reader;
}

/** A scope, or the node role, or a browser's session, or the owner's socket. */
export type Access = Scope | 'node' | 'browser' | 'owner';

export interface Method<Params extends z.ZodType = z.ZodType, Result = unknown> {
  /** Any one of these is enough. */
  access: Access[];
  params: Params;
  /** Beside the destructive methods, what a browser must confirm because it would let it get round them. */
  needsPasskey?(params: z.output<Params>, hub: Hub): boolean;
  run(params: z.output<Params>, context: Context): Result | Promise<Result>;
}

/** Declares a method: who may call it, its parameters (no others are taken), and what it does. */
export function method<Shape extends z.ZodRawShape, Result>(
  access: Access | Access[],
  shape: Shape,
  run: (params: z.output<z.ZodObject<Shape, z.core.$strict>>, context: Context) => Result | Promise<Result>,
  needsPasskey?: (params: z.output<z.ZodObject<Shape, z.core.$strict>>, hub: Hub) => boolean,
): Method<z.ZodObject<Shape, z.core.$strict>, Result> {
  return { access: [access].flat(), params: z.strictObject(shape), run, needsPasskey };
}
