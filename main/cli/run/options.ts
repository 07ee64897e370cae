// The options with which `run` and `env` choose secrets.
import type { Command } from 'commander';
import { ClawdiaError } from '../../protocol/errors';
import { entryNameField } from '../../protocol/fields';
import { LIMITS } from '../../protocol/limits';
import { label } from '../../protocol/text/text';
import type { Choice, Secrets } from '../../vault/reader/environment';
import {
  placed,
  REFERENCE_PREFIX,
  type Reference,
  readReference,
  type Scope,
} from '../../vault/reader/references';
import { repeated, several, typed } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { readInput } from '../terminal/prompts';

export interface ScopeOptions {
  collection?: string[];
  offline?: boolean;
}

export interface ChoiceOptions extends ScopeOptions {
  only?: string[];
  envFile?: string[];
  file?: string[];
  protect?: boolean;
}

export function withScope(command: Command): Command {
  return command
    .option('--collection <name>', 'just this collection (repeatable; the later wins)', several)
    .option('--offline', 'use this machine’s offline copy, without trying the gateway');
}

export function withChoice(command: Command): Command {
  return withScope(command)
    .option('--only <names>', 'just these secrets, as A,B', several)
    .option(
      '--env-file <file>',
      'just this file’s variables, whose values may be vault:NAME (repeatable)',
      repeated,
    );
}

export function scopeOf(cli: Cli, { collection }: ScopeOptions): Scope {
  return { collections: collection, order: cli.profile.preferences().collectionOrder };
}

/**
 * Turns the options into the secrets to read from the vault (`choice`), and the literal variables of the
 * `--env-file` files (`plain`).
 */
export async function choiceOf(cli: Cli, options: ChoiceOptions) {
  const [named, plain] = [new Map<string, Reference>(), new Map<string, string>()];
  for (const path of options.envFile ?? []) {
    for (const { name, value, place } of await readVariables(cli, path)) {
      named.delete(name);
      plain.delete(name);
      if (value.startsWith(REFERENCE_PREFIX))
        named.set(name, readReference(value.slice(REFERENCE_PREFIX.length), place));
      else plain.set(name, value);
    }
  }
  const only = options.only?.map((name) => typed(entryNameField, name, 'name')) ?? (options.envFile && []);
  const choice: Choice = {
    ...scopeOf(cli, options),
    only,
    named,
    protect: options.protect,
    files: new Map(options.file?.map(fileOption)),
  };
  return { choice, plain: Object.fromEntries(plain) };
}

async function readVariables(cli: Cli, path: string) {
  const { readEnvFile } = await import('../../vault/env-files/env-file');
  const bytes = await readInput(path, LIMITS.vaultBatchBytes);
  try {
    const { values, lines, warnings } = readEnvFile(bytes, undefined, 'dotenv');
    for (const { line, message } of warnings)
      cli.printer.warn(`${label(path, 200)}, line ${line}: ${message}`);
    return [...values].map(([name, value]) => {
      const line = lines.get(name);
      return { name, value, place: { text: `${label(path, 200)}, line ${line}`, line } };
    });
  } catch (error) {
    const { code, message, details } = ClawdiaError.from(error);
    const fault = new ClawdiaError(code, message, 'Correct that line, in UTF-8. Nothing was started.');
    throw placed(fault, { text: label(path, 200), line: Number(details.line) || undefined });
  }
}

function fileOption(text: string): [string, Reference] {
  const [, variable, name] = /^(\w[\w.-]*)=(?:vault:)?(.*)$/s.exec(text) ?? [];
  if (!variable || !name)
    throw new ClawdiaError(
      'USAGE',
      '--file takes VARIABLE=NAME.',
      'The variable gets the path of a file with that secret.',
    );
  return [variable, readReference(name, { text: `--file ${variable}` })];
}

export function warnOfLeftOut({ printer }: Cli, { leftOut, unbound }: Secrets): void {
  if (unbound.length > 0)
    printer.warn(
      `Left out, as this machine may only use it and no owner has bound it to an address: ${unbound.join(', ')}.`,
    );
  if (leftOut.length > 0)
    printer.warn(
      `Left out, as it decides which code a program loads: ${leftOut.join(', ')}. --only passes it.`,
    );
}
