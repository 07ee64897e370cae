import { createWriteStream, existsSync, realpathSync, statSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { Command } from 'commander';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { storageFailure } from '../../protocol/storage-errors';
import { count, label } from '../../protocol/text/text';
import { replaceFile } from '../../storage/files/files';
import { placed, type Reference, readReference, readReferences } from '../../vault/reader/references';
import { action, command } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { readInput } from '../terminal/prompts';
import { readVault } from '../terminal/read';
import { type ScopeOptions, scopeOf, withScope } from './options';

export function injectCommand(program: Command): void {
  withScope(command(program, 'inject', 'Fill in each {{ vault:NAME }} of a template'))
    .option('-i, --input <file>', 'the template', '-')
    .option('-o, --output <file>', 'write to this file, which only you can read', '-')
    .action(action(inject));
}

/**
 * Matches `{{ vault:NAME }}`, or the start of an unclosed one. Other `{{ }}` belong to some other template
 * language, and are left alone.
 */
const PLACE = /\{\{[ \t]*vault:[ \t]*(?:([^\s{}]*)[ \t]*\}\})?/g;

/**
 * Splits a template into literal byte ranges, with one reference between each two. It works for any encoding
 * that extends ASCII.
 */
function splitTemplate(bytes: Buffer, name: string): { parts: Buffer[]; references: Reference[] } {
  const text = bytes.toString('latin1');
  if (/^(\xff\xfe|\xfe\xff)/.test(text) || text.includes('{\0{\0'))
    throw new ClawdiaError('INVALID_REQUEST', `${name} is in UTF-16.`, 'Save it as UTF-8.');
  const [parts, references]: [Buffer[], Reference[]] = [[], []];
  let [from, line] = [0, 1];
  for (const { 0: whole, 1: inside, index } of text.matchAll(PLACE)) {
    line += text.slice(from, index).match(/\r\n?|\n/g)?.length ?? 0;
    const place = { text: `${name}, line ${line}`, line };
    if (inside === undefined)
      throw placed(
        new ClawdiaError(
          'INVALID_REQUEST',
          'That reference is not closed after its name.',
          'Write {{ vault:NAME }}.',
        ),
        place,
      );
    parts.push(bytes.subarray(from, index));
    references.push(readReference(inside, place));
    from = index + whole.length;
  }
  return { parts: [...parts, bytes.subarray(from)], references };
}

const isDescriptor = (path: string) => /^\/dev\/(stdout|stderr|fd\/\d+)$|^\/proc\/self\/fd\//.test(path);

/**
 * Writes to the open descriptor that a path such as /dev/stdout names. Opening the path again would truncate
 * the file behind it.
 */
async function writeToDescriptor(path: string, content: Buffer): Promise<void> {
  const [, name = ''] = /(\w+)$/.exec(path) ?? [];
  const fd = name === 'stdout' ? 1 : name === 'stderr' ? 2 : Number(name);
  await pipeline([content], createWriteStream('', { fd, autoClose: false })).catch((error) =>
    Promise.reject(storageFailure(path, error)),
  );
}

async function inject(
  cli: Cli,
  { input, output, ...options }: ScopeOptions & { input: string; output: string },
) {
  const template = await readInput(input, LIMITS.vaultBatchBytes);
  const target = output !== '-' && existsSync(output) ? statSync(output) : undefined;
  const source = input === '-' ? undefined : statSync(input);
  if (target?.isFile() && target.ino === source?.ino && target.dev === source.dev)
    throw new ClawdiaError('USAGE', 'The output would replace the template.', 'Name another file.');
  const { parts, references } = splitTemplate(template, input === '-' ? 'The template' : label(input, 200));
  const scope = scopeOf(cli, options);
  const values = await readVault(cli, (vault) => readReferences(vault, references, scope), options.offline);
  const filled = Buffer.concat(parts.flatMap((part, index) => [part, values[index] ?? Buffer.alloc(0)]));
  if (references.length === 0) cli.printer.warn('The template has no {{ vault:NAME }} in it.');
  if (output === '-')
    return cli.printer.json
      ? cli.printer.result({ text: filled.toString() }, '')
      : void process.stdout.write(filled);
  // A pipe or a device is written in place. A regular file is replaced, and for a symlink its target is.
  if (isDescriptor(output)) await writeToDescriptor(output, filled);
  else if (target && !target.isFile())
    await writeFile(output, filled).catch((error) => Promise.reject(storageFailure(output, error)));
  else await replaceFile(target ? realpathSync(output) : output, filled);
  cli.printer.result({ output, references: references.length }, '');
  cli.printer.note(`Wrote ${label(output, 200)}, with ${count(references.length, 'secret')} in it.`);
}
