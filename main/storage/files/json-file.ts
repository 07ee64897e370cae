import { readFileSync } from 'node:fs';
import type * as z from 'zod';
import { ClawdiaError, messageOf, systemCode } from '../../protocol/errors';
import { describeFault } from '../../protocol/json';
import { damaged, tooNew } from '../../protocol/storage-errors';
import { decodeText } from './decode';
import { replaceFile } from './files';
import { withLock } from './lock';

const VERSION = 1;

/** A file's text, or undefined if there is no such file. */
export function readText(path: string): string | undefined {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    if (!systemCode(error)) throw damaged(path, messageOf(error));
    throw new ClawdiaError(
      'STORAGE_FAILED',
      `Could not read ${path}: ${messageOf(error)}`,
      'Check its permissions.',
    );
  }
}

export function parseText(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // `JSON.parse`'s message may quote the text, which may be a key, so only the line number is kept.
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    const line = position ? ` (line ${text.slice(0, Number(position)).split('\n').length})` : '';
    throw damaged(what, text.trim() ? `it is not valid JSON${line}` : 'it is empty');
  }
}

export function checkStored<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (!result.success) throw damaged(what, describeFault(result.error));
  return result.data;
}

/**
 * Parses a stored JSON object that carries its format in `version`. One written by hand may leave that out.
 */
export function parseStored<T>(schema: z.ZodType<T>, text: string, what: string, newest = VERSION): T {
  const value = parseText(text, what);
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw damaged(what, 'it is not a JSON object');
  const { version = VERSION, ...content } = value as { version?: unknown };
  if (typeof version !== 'number') throw damaged(what, 'version: expected a number');
  if (version > newest) throw tooNew(what, version, newest);
  return checkStored(schema, content, what);
}

/**
 * A small, versioned JSON file that several processes share. A damaged one throws, and is never treated as
 * empty.
 */
export class JsonFile<T extends object> {
  constructor(
    readonly path: string,
    private readonly schema: z.ZodType<T>,
    /**
     * `newest` is the highest format version that can be read. `of` gives the version to write: the oldest
     * that can hold the content.
     */
    private readonly versions = { newest: VERSION, of: (_content: T) => VERSION },
  ) {}

  read(): T | undefined {
    const text = readText(this.path);
    return text === undefined ? undefined : parseStored(this.schema, text, this.path, this.versions.newest);
  }

  require(): T {
    const content = this.read();
    if (!content) throw damaged(this.path, 'it is missing', 'Bring it back from a backup.');
    return content;
  }

  write(content: T): Promise<void> {
    return replaceFile(
      this.path,
      `${JSON.stringify({ version: this.versions.of(content), ...content }, null, 2)}\n`,
    );
  }

  update(change: (current: T | undefined) => T): Promise<T> {
    return withLock(`${this.path}.lock`, async () => {
      const next = change(this.read());
      await this.write(next);
      return next;
    });
  }
}
