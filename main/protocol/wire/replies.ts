// Replies are untrusted input, so each is validated before it is used.
import * as z from 'zod';
import { ClawdiaError } from '../errors';
import { describeFault } from '../json';
import { label } from '../text/text';

/**
 * An object in a reply. Fields that a newer gateway adds are kept, so that `--json` passes them on, but they
 * are left out of the type, so that no code comes to rely on what was not checked.
 */
export function reply<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape> {
  return z.looseObject(shape) as unknown as z.ZodObject<Shape>;
}

export function emptyReply() {
  return reply({});
}

export function badReply(fault: string): ClawdiaError {
  return new ClawdiaError(
    'BAD_REPLY',
    `The gateway’s answer cannot be trusted: ${fault}.`,
    'Nothing was signed or pinned on its word. If the gateway is up to date, find out who controls it.',
  );
}

export function parseReply<S extends z.ZodType>(schema: S, value: unknown, what: string): z.output<S> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw badReply(`its ${label(what)} is malformed (${describeFault(result.error)})`);
}

export function gatewayTooOld(toDo: string): ClawdiaError {
  return new ClawdiaError(
    'GATEWAY_TOO_OLD',
    `The gateway is too old to ${toDo}.`,
    'Upgrade Clawdia where it runs.',
  );
}

export function gatewaysOwnMachine(): ClawdiaError {
  return new ClawdiaError(
    'FORBIDDEN',
    'That is the gateway’s own machine, which cannot be revoked.',
    'To stop it, quit Clawdia there.',
  );
}
