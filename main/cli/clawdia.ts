#!/usr/bin/env node
// The entry of the `clawdia` command.
import { existsSync } from 'node:fs';
import module from 'node:module';
import { join } from 'node:path';
import { stateDirectory } from '../platform/paths';

// Node 22 and later can keep compiled code. Its default place is shared with other users, and this one is not.
try {
  const stateDir = stateDirectory(process.env);
  if (existsSync(stateDir)) module.enableCompileCache?.(join(stateDir, 'cache'));
} catch {
  // The command says what is wrong, if it needs the directory.
}

void import('./program')
  .then(({ runCli }) => runCli(process.argv.slice(2)))
  .then((code) => process.exit(code));
