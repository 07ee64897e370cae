import { parse } from 'dotenv';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField } from '../../protocol/fields';
import { LIMITS } from '../../protocol/limits';
import { label } from '../../protocol/text/text';
import { decodeText, EncodingError } from '../../storage/files/decode';
import { type Dialect, readAs } from './dialects';

export interface EnvFile {
  values: Map<string, string>;
  /** The line on which each name is last set. */
  lines: Map<string, number>;
  warnings: { line: number; message: string }[];
}

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)(?:\s*=|:(?=\s))(\s*)(.*)$/s;
const BARE_NAME = /^\s*(?:export\s+)?[A-Za-z_][\w.-]*\s*(#.*)?$/;
const READERS = { compose: 'Docker Compose', python: 'python-dotenv' };

function badLine(
  line: number,
  fault: string,
  hint = 'Correct that line. Nothing was imported.',
): ClawdiaError {
  return new ClawdiaError('INVALID_REQUEST', `Line ${line} ${fault}.`, hint, { line });
}

/**
 * Parses a `.env` file. `dotenv` gives the values but silently skips what it cannot read, so each line is
 * checked here first, and a bad one fails the whole file with its line number. No message includes a value.
 * If no dialect is named, it warns wherever another dialect would give a different value.
 */
export function readEnvFile(bytes: Uint8Array, encoding?: string, dialect?: Dialect): EnvFile {
  const whole = decode(bytes, encoding);
  const lines = whole.split(/\r\n?|\n/);
  const lineOf = new Map<string, number>();
  const file: EnvFile = { values: new Map(), lines: lineOf, warnings: [] };
  const readings = { compose: new Map<string, string>(), python: new Map<string, string>() };
  for (let index = 0; index < lines.length; index++) {
    const text = lines[index] ?? '';
    const line = index + 1;
    if (/^\s*(#|$)/.test(text)) continue;
    if (BARE_NAME.test(text)) {
      // The warning does not quote the line, which may be a stray piece of a secret value.
      file.warnings.push({ line, message: 'This line has no "=", and is skipped.' });
      continue;
    }
    const [, name, gap = '', value = ''] = ASSIGNMENT.exec(text) ?? [];
    if (!name) throw badLine(line, 'is not of the form NAME=value');
    const last = lastLineOf(value, lines, index);
    const statement = lines.slice(index, last + 1).join('\n');
    const [parsed] = Object.values(parse(statement));
    if (parsed === undefined || !entryNameField.safeParse(name).success)
      throw badLine(line, 'has a name that the vault cannot hold');
    if (statement.includes('\0')) throw badLine(line, 'holds a NUL character');
    const written = gap + [value, ...lines.slice(index + 1, last + 1)].join('\n');
    const differing = (['compose', 'python'] as const).filter((other) => {
      const reading = readAs(other, written, readings[other]);
      if (reading === undefined && other === dialect)
        throw badLine(
          line,
          'refers to a variable that no earlier line sets',
          'Set it in the file, or give it a default. Nothing was imported.',
        );
      readings[other].set(name, reading ?? parsed);
      return reading !== parsed;
    });
    if (!dialect && differing.length > 0) {
      const fault =
        last === index && isCutByHash(value, parsed)
          ? 'is cut short at an unquoted "#". Put the value in quotes to keep all of it, or'
          : `is stored as dotenv reads it. ${differing.map((other) => READERS[other]).join(' and ')} would read its "$", "\\" or quotes otherwise: for that,`;
      file.warnings.push({ line, message: `${name} ${fault} give --dialect ${differing.join(' or ')}.` });
    }
    if (file.values.has(name))
      file.warnings.push({ line, message: `${name} is set again, and this later value is used.` });
    file.values.set(name, parsed);
    lineOf.set(name, line);
    index = last;
  }
  // dotenv lets a malformed line run on into the next. If parsing the whole file therefore gives another
  // value than parsing line by line, the import fails.
  const together = parse(whole);
  for (const name of new Set([...file.values.keys(), ...Object.keys(together)])) {
    if (together[name] === file.values.get(name)) continue;
    throw badLine(
      lineOf.get(name) ?? lines.findIndex((text) => text.includes(name)) + 1,
      'can be read in two ways',
    );
  }
  return dialect && dialect !== 'dotenv' ? { ...file, values: readings[dialect] } : file;
}

function decode(bytes: Uint8Array, encoding?: string): string {
  if (bytes.length > LIMITS.vaultBatchBytes) {
    throw new ClawdiaError(
      'TOO_LARGE',
      `The file is over ${LIMITS.vaultBatchBytes} bytes.`,
      'Check that it is a .env file, or split it.',
    );
  }
  try {
    return decodeText(bytes, encoding);
  } catch (error) {
    if (!(error instanceof EncodingError))
      throw new ClawdiaError(
        'USAGE',
        `"${label(encoding ?? '')}" is not a known encoding.`,
        'Try windows-1252.',
      );
    throw badLine(
      error.line,
      `is not ${encoding ?? 'UTF-8 or UTF-16'} text`,
      'Save the file as UTF-8, or name its encoding, as in --encoding windows-1252.',
    );
  }
}

/**
 * Returns the index of a value's last line. A value spans lines only if it opens a quote that a later line
 * closes.
 */
function lastLineOf(value: string, lines: string[], index: number): number {
  const quote = value[0] ?? '';
  if (!/["'`]/.test(quote)) return index;
  const endsLine = (text: string, at: number) => /^\s*(#.*)?$/s.test(text.slice(at + 1));
  // As in dotenv, a quote after a backslash closes the value only if no later one does.
  let fallback: number | undefined;
  search: for (let at = index; at < lines.length; at++) {
    const text = at === index ? value.slice(1) : (lines[at] ?? '');
    for (let column = text.indexOf(quote); column >= 0; column = text.indexOf(quote, column + 1)) {
      const escaped = text[column - 1] === '\\';
      if (endsLine(text, column)) fallback = at;
      if (!escaped) break search;
    }
  }
  if (fallback !== undefined) return fallback;
  if (value.includes(quote, 1)) return index;
  throw badLine(index + 1, 'opens a quote that is never closed');
}

/** True if an unquoted `#` truncated the value. A `#` after a space is taken to be a real comment. */
function isCutByHash(written: string, parsed: string): boolean {
  return written.startsWith(`${parsed}#`) && !(parsed === '' && /^#(\s|$)/.test(written));
}

export function secretsOf({ values }: EnvFile): { name: string; value: Uint8Array }[] {
  return [...values].map(([name, value]) => ({ name, value: new TextEncoder().encode(value) }));
}
