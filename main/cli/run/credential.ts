// Answers git, the AWS tools and OpenClaw in their own protocols for credential helpers.

import { chmod } from 'node:fs/promises';
import { join } from 'node:path';
import type { Command } from 'commander';
import * as z from 'zod';
import { gitHostsFor } from '../../client/vault/git-hosts';
import { ownCommand } from '../../install/own-command';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { parseAs, parseJson } from '../../protocol/json';
import { LIMITS } from '../../protocol/limits';
import { label, shellWord } from '../../protocol/text/text';
import { replaceFile } from '../../storage/files/files';
import { locateReadable, readReference, readReferences } from '../../vault/reader/references';
import { viewOf } from '../../vault/reader/view';
import { action, command, several } from '../terminal/command';
import type { Cli } from '../terminal/context';
import { readInput } from '../terminal/prompts';
import { readVault } from '../terminal/read';
import { type ScopeOptions, scopeOf, withScope } from './options';

export function credentialCommands(program: Command): void {
  const credential = command(program, 'credential', 'Give a secret to git, the AWS tools or OpenClaw');
  withScope(
    command(credential, 'git <name> <operation>', 'Be git’s credential.helper, which adds the operation'),
  )
    .option(
      '--host <host>',
      'the host that may have it, or http://HOST:PORT for plain HTTP (repeatable)',
      several,
    )
    .option('--username <name>', 'the user, where the address names none', 'x-access-token')
    .action(action(answerGit));
  withScope(command(credential, 'aws', 'Be an AWS profile’s credential_process')).action(action(answerAws));
  withScope(command(credential, 'openclaw', 'Be an exec provider of OpenClaw’s secrets'))
    .option('--setup', 'write a command that OpenClaw accepts, and print its configuration')
    .action(
      action((cli, options: ScopeOptions & { setup?: boolean }) =>
        options.setup ? setUpOpenClaw(cli, options) : answerOpenClaw(cli, options),
      ),
    );
}

function textOf(value: Uint8Array | undefined): string | undefined {
  try {
    return value && new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(value);
  } catch {
    return undefined;
  }
}

/**
 * Decodes a secret as one line of text. A final newline is dropped, since `echo` stores one and no token has
 * one.
 */
function oneLine(name: string, value: Uint8Array | undefined): string {
  const text = textOf(value)?.replace(/\r?\n$/, '');
  if (text && !/[\0\r\n]/.test(text)) return text;
  throw new ClawdiaError(
    'INVALID_REQUEST',
    `${name} is not one line of text.`,
    `Store it again with \`clawdia vault set ${name}\`.`,
  );
}

/** https://git-scm.com/docs/git-credential */
async function answerGit(
  cli: Cli,
  options: ScopeOptions & { host?: string[]; username: string },
  name: string,
  operation: string,
) {
  const reference = readReference(name);
  const mayHave = gitHostsFor(reference.name, options.host);
  const lines = (await readInput('-', LIMITS.handshakeFrameBytes)).toString().split(/\r?\n/);
  const asked = new Map(lines.map((line) => line.split(/=(.*)/s, 2) as [string, string]));
  if (operation !== 'get' || !mayHave(asked.get('protocol'), asked.get('host'))) return;
  const scope = scopeOf(cli, options);
  const [value] = await readVault(cli, (vault) => readReferences(vault, [reference], scope), options.offline);
  const username = asked.get('username') ?? label(options.username);
  process.stdout.write(`username=${username}\npassword=${oneLine(reference.name, value)}\n`);
}

/** https://docs.aws.amazon.com/sdkref/latest/guide/feature-process-credentials.html */
async function answerAws(cli: Cli, options: ScopeOptions) {
  const scope = scopeOf(cli, options);
  const secrets = await readVault(
    cli,
    (vault) =>
      vault.reader.read(async (state) => {
        const { reader } = vault;
        const view = await viewOf(vault, state, { byCollection: true });
        // These values make up one credential, so they must all come from the same collection.
        const id = locateReadable(reader, state, { name: 'AWS_ACCESS_KEY_ID' }, { ...scope, ...view });
        const { collection } = id;
        const place = { text: `In "${collection}"` };
        const key = locateReadable(reader, state, { collection, name: 'AWS_SECRET_ACCESS_KEY', place }, view);
        return [id, key, ...reader.list(state, [collection], ['AWS_SESSION_TOKEN'], { ...view, usable: [] })];
      }),
    options.offline,
  );
  const [AccessKeyId, SecretAccessKey, SessionToken] = secrets
    .filter(({ name, value }) => value.length > 0 || name !== 'AWS_SESSION_TOKEN')
    .map(({ name, value }) => oneLine(name, value));
  process.stdout.write(`${JSON.stringify({ Version: 1, AccessKeyId, SecretAccessKey, SessionToken })}\n`);
}

/**
 * Answers OpenClaw's exec provider request. An id is NAME or COLLECTION/NAME, and one that cannot be found
 * gets its own error without failing the rest.
 */
async function answerOpenClaw(cli: Cli, options: ScopeOptions) {
  const requestSchema = z.object({ protocolVersion: z.literal(1), ids: z.array(z.string()) });
  const request = parseJson((await readInput('-', LIMITS.httpBodyBytes)).toString());
  const { ids } = parseAs(requestSchema, request, 'request from OpenClaw');
  const scope = scopeOf(cli, options);
  const [values, errors] = [new Map<string, string>(), new Map<string, { code: string; message: string }>()];
  let found: string[] = [];
  const secrets = await readVault(
    cli,
    ({ reader }) =>
      reader.read((state) => {
        found = [];
        errors.clear();
        return ids.flatMap((id) => {
          try {
            const located = locateReadable(reader, state, readReference(id), scope);
            found.push(id);
            return located;
          } catch (error) {
            const code = hasCode(error, 'AMBIGUOUS') ? 'AMBIGUOUS_DUPLICATE_KEY' : 'NOT_FOUND';
            errors.set(id, { code, message: ClawdiaError.from(error).message });
            return [];
          }
        });
      }),
    options.offline,
  );
  for (const [index, id] of found.entries()) {
    const text = textOf(secrets[index]?.value);
    if (text === undefined) errors.set(id, { code: 'NOT_TEXT', message: 'It is not UTF-8 text.' });
    else values.set(id, text);
  }
  const reply = {
    protocolVersion: 1,
    values: Object.fromEntries(values),
    errors: Object.fromEntries(errors),
  };
  process.stdout.write(`${JSON.stringify(reply)}\n`);
}

/**
 * Writes a wrapper script for OpenClaw, and prints its configuration. OpenClaw runs only a file that the user
 * owns and that is not a symlink, and gives it an empty environment.
 */
async function setUpOpenClaw(cli: Cli, { collection = [], offline }: ScopeOptions) {
  const { stateDir } = cli.profile;
  const { endpoint } = await cli.connection();
  const path = join(stateDir, 'bin', 'openclaw-secrets');
  const flags = [
    '--gateway',
    endpoint,
    ...collection.flatMap((name) => ['--collection', name]),
    ...(offline ? ['--offline'] : []),
  ];
  const line = [...ownCommand(), 'credential', 'openclaw', ...flags].map(shellWord).join(' ');
  await replaceFile(path, `#!/bin/sh\nexport CLAWDIA_STATE_DIR=${shellWord(stateDir)}\nexec ${line}\n`);
  await chmod(path, 0o700);
  const passEnv = ['PATH', 'HOME', 'DBUS_SESSION_BUS_ADDRESS', 'XDG_RUNTIME_DIR'];
  const config = { secrets: { providers: { clawdia: { source: 'exec', command: path, passEnv } } } };
  cli.printer.note(
    'Add this to openclaw.json. A key is then { "source": "exec", "provider": "clawdia", "id": "NAME" }.',
  );
  cli.printer.result(config, JSON.stringify(config, null, 2));
}
