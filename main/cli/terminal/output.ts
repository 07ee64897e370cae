// All of the CLI's output: results go to standard output, and notes, warnings and errors (with their hints)
// to standard error.
import type { ClawdiaError } from '../../protocol/errors';
import { label, plainText } from '../../protocol/text/text';

export class Printer {
  constructor(readonly json: boolean) {}

  /** The command's result: as one line of JSON, or in words. */
  result(value: object, words: string): void {
    const text = this.json ? safeJson(value) : plainText(words);
    if (text) process.stdout.write(`${text}\n`);
  }

  /** Progress and advice, which `--json` leaves out. */
  note(text: string): void {
    if (!this.json) process.stderr.write(`${plainText(text)}\n`);
  }

  warn(text: string): void {
    process.stderr.write(
      `${this.json ? safeJson({ warning: text }) : `clawdia: warning: ${plainText(text)}`}\n`,
    );
  }

  error(error: ClawdiaError): void {
    const hint = error.hint ? `\n${error.hint.replace(/^/gm, '  ')}` : '';
    process.stderr.write(
      `${this.json ? safeJson(error.toBody()) : plainText(`clawdia: ${error.message}${hint}`).slice(0, 4000)}\n`,
    );
  }

  /**
   * Prints a QR code. It is forced to light on dark whatever the terminal's colours, since a scanner needs
   * the contrast.
   */
  async qr(text: string): Promise<void> {
    if (this.json) return;
    const { renderUnicodeCompact } = await import('uqr');
    const lines = renderUnicodeCompact(text, { border: 2 }).split('\n');
    process.stderr.write(
      `\n${lines.map((line) => (process.stderr.isTTY ? `\u001b[97;40m${line}\u001b[0m` : line)).join('\n')}\n\n`,
    );
  }
}

/**
 * `JSON.stringify`, with the remaining control and bidirectional characters escaped too, since a terminal
 * would act on them.
 */
function safeJson(value: object): string {
  return JSON.stringify(value).replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function table(heads: string[], rows: (string | number | undefined)[][], empty: string): string {
  if (rows.length === 0) return empty;
  const cells = [heads, ...rows].map((row) => row.map((cell) => label(String(cell ?? ''), 160)));
  const widths = heads.map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** Labelled lines. One with no value is left out. */
export function facts(pairs: [string, string | undefined | false][]): string {
  const shown = pairs.filter((pair): pair is [string, string] => Boolean(pair[1]));
  const width = Math.max(...shown.map(([name]) => name.length));
  return shown.map(([name, value]) => `${name.padEnd(width)}  ${label(value, 600)}`).join('\n');
}

export function dateTime(at: number | string): string {
  const date = new Date(at);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000)
    .toISOString()
    .slice(0, 19)
    .replace('T', ' ');
}
