import type * as z from 'zod';
import { ClawdiaError } from './errors';
import { LIMITS } from './limits';
import { label } from './text/text';

/**
 * Parses JSON from a peer. Depth and size are checked first, because a few megabytes of `{}` would take
 * gigabytes of memory.
 */
export function parseJson(text: string): unknown {
  checkShape(text);
  try {
    return JSON.parse(text);
  } catch {
    // `JSON.parse`'s own message quotes the input, which may hold a token, so it is not passed on.
    throw new ClawdiaError('INVALID_REQUEST', 'The message is not valid JSON.', 'Send one JSON object.');
  }
}

function checkShape(text: string): void {
  let depth = 0;
  let containers = 0;
  let values = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (quoted) {
      if (character === '\\') at++;
      else if (character === '"') quoted = false;
    } else if (character === '"') quoted = true;
    else if (character === ',' && ++values > LIMITS.jsonValues)
      throw tooComplex(`holds over ${LIMITS.jsonValues} values`);
    else if (character === '}' || character === ']') depth--;
    else if (character === '{' || character === '[') {
      if (++depth > LIMITS.jsonDepth) throw tooComplex(`nests deeper than ${LIMITS.jsonDepth} levels`);
      if (++containers > LIMITS.jsonContainers)
        throw tooComplex(`holds over ${LIMITS.jsonContainers} objects`);
    }
  }
}

function tooComplex(reason: string): ClawdiaError {
  return new ClawdiaError('TOO_LARGE', `The JSON ${reason}.`, 'Send a simpler message.');
}

/** Names the first faulty field, never its value. */
export function describeFault(error: z.ZodError): string {
  const [issue] = error.issues;
  const field = issue?.path.map(String).join('.');
  return label(`${field ? `${field}: ` : ''}${issue?.message}`, 200);
}

export function parseAs<S extends z.ZodType>(schema: S, value: unknown, what: string): z.output<S> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const message = `Invalid ${what}: ${describeFault(result.error)}`;
  const [issue] = result.error.issues;
  const field = issue?.path.filter((part) => typeof part === 'string').at(-1);
  const details = { field: field && label(field), problem: label(issue?.message ?? '', 200) };
  throw new ClawdiaError('INVALID_REQUEST', message, 'Correct it and try again.', details);
}
