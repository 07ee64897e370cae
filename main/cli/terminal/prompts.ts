import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { type Readable, Writable } from 'node:stream';
import { isatty } from 'node:tty';
import { cancelled } from '../../platform/clock';
import { ClawdiaError, messageOf } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { plainText } from '../../protocol/text/text';
import { decodeText } from '../../storage/files/decode';

export function hasTerminal(): boolean {
  return isatty(0) && isatty(2);
}

function unseen(): Writable {
  return new Writable({ write: (_chunk, _encoding, done) => done() });
}

export function ask(question: string, { hidden = false } = {}): Promise<string> {
  const output = hidden ? unseen() : process.stderr;
  const lines = createInterface({ input: process.stdin, output, terminal: true });
  if (hidden) process.stderr.write(plainText(question));
  return new Promise<string>((resolve, reject) => {
    lines.question(plainText(question), resolve);
    lines.on('SIGINT', () => lines.close()).on('close', () => reject(cancelled()));
  }).finally(() => {
    lines.close();
    if (hidden) process.stderr.write('\n');
  });
}

/** A paste arrives at once, so a Return ends the value only when nothing follows it within this time. */
const PASTE_GAP_MS = 150;

/**
 * Prompts without echo for a value that may be pasted as several lines. Such a paste keeps its final newline,
 * as an empty last element.
 */
export function askUnseenLines(question: string): Promise<string[]> {
  const prompt = createInterface({ input: process.stdin, output: unseen(), terminal: true, historySize: 0 });
  const lines: string[] = [];
  let quiet: NodeJS.Timeout | undefined;
  process.stderr.write(plainText(question));
  return new Promise<string[]>((resolve, reject) => {
    prompt.on('line', (line) => {
      // OpenSSH refuses a key that lacks its last newline.
      const keepsNewline = lines.length > 0 && (quiet !== undefined || line.startsWith('-----END '));
      lines.push(line);
      clearTimeout(quiet);
      quiet = setTimeout(() => {
        quiet = undefined;
        if (prompt.line === '') resolve(keepsNewline ? [...lines, ''] : lines);
      }, PASTE_GAP_MS);
    });
    prompt.on('SIGINT', () => reject(cancelled()));
    prompt.on('close', () => (lines.length > 0 ? resolve(lines) : reject(cancelled())));
  }).finally(() => {
    prompt.close();
    process.stderr.write('\n');
  });
}

/**
 * Asks for confirmation unless `yes` is set, and throws if it is declined. With no terminal to ask on,
 * `--yes` is required.
 */
export async function confirm(question: string, yes: boolean | undefined): Promise<void> {
  if (yes) return;
  if (!hasTerminal())
    throw new ClawdiaError('USAGE', `${question} There is no terminal to ask on.`, 'Add --yes to go ahead.');
  if (!(await agrees(question))) throw cancelled();
}

/** `usually` is what a bare Return answers. */
export async function agrees(question: string, usually = false): Promise<boolean> {
  const answer = (await ask(`${question} ${usually ? '[Y/n]' : '[y/N]'} `)).trim();
  return usually ? !/^no?$/i.test(answer) : /^y(es)?$/i.test(answer);
}

/** Reads a file, or standard input for `-`. Throws if it is over `limit` bytes. */
export async function readInput(path: string, limit: number): Promise<Buffer> {
  const source: Readable = path === '-' ? process.stdin : createReadStream(path);
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of source) {
      size += chunk.length;
      if (size > limit)
        throw new ClawdiaError(
          'TOO_LARGE',
          `The input is over ${limit} bytes.`,
          'Check that it is what you meant to give.',
        );
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } catch (error) {
    throw error instanceof ClawdiaError
      ? error
      : new ClawdiaError('NOT_FOUND', `Could not read ${path}: ${messageOf(error)}`, 'Check the path.');
  } finally {
    for (const chunk of chunks) chunk.fill(0);
  }
}

/** Reads a key or a token from a file, from a pipe, or from a prompt that does not echo. */
export async function readSecretText(path: string, prompt: string): Promise<string> {
  if (path === '-' && hasTerminal()) return (await ask(`${prompt}: `, { hidden: true })).trim();
  const bytes = await readInput(path, LIMITS.handshakeFrameBytes);
  try {
    return decodeText(bytes).trim();
  } catch {
    // Keys and tokens are ASCII, so it does not matter how the rest of the file is decoded.
    return bytes.toString('latin1').trim();
  }
}

/** The value of a flag that takes `-` for standard input. */
export function tokenFrom(flag: string, prompt: string): Promise<string> | string {
  return flag === '-' ? readSecretText('-', prompt) : flag;
}

export const KEY_FILE = [
  '--key-file <file>',
  'the file with the recovery key (default: standard input)',
  '-',
] as const;
