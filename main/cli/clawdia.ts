// The entry of the `clawdia` command. The build puts launcher.sh in front of it.

import { join } from 'node:path';
import { isOwnDirectory, stateDirectory } from '../platform/paths';
import { CachedPieces, type CachePlace } from './code-cache';
import { commandIn } from './command-word';
import type * as Program from './program';

declare const BUILD_HASH: string;

const SETTLED_MS = 2000;

const args = process.argv.slice(2);

function cachePlace(): CachePlace | undefined {
  const { NODE_COMPILE_CACHE: chosen, NODE_DISABLE_COMPILE_CACHE: disabled } = process.env;
  const command = commandIn(args) ?? 'help';
  try {
    const home = chosen || stateDirectory(process.env);
    if (disabled || !isOwnDirectory(home) || !/^[a-z]{1,16}$/.test(command)) return undefined;
    return { folder: join(home, 'cache'), build: BUILD_HASH, command };
  } catch {
    // Run without a cache. A command that needs the state directory reports the problem itself.
    return undefined;
  }
}

const stays = ['gateway', 'agent'].includes(commandIn(args) ?? '');
// Zod compiles each schema before its first use, which pays off only in a long-running process.
if (!stays) Object.assign(globalThis, { __zod_globalConfig: { jitless: true } });

const pieces = new CachedPieces(__dirname, cachePlace());
if (stays) setTimeout(() => pieces.save(), SETTLED_MS).unref();
else process.once('exit', (code) => code === 0 && !args.includes('--help') && pieces.save());
const { runCli } = pieces.require('./program.cjs') as typeof Program;
void runCli(args).then((code) => process.exit(code));
