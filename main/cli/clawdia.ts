#!/usr/bin/env node
// The entry of the `clawdia` command.
import { existsSync } from 'node:fs';
import module from 'node:module';
import { join } from 'node:path';
import { stateDirectory } from '../platform/paths';

// Node 22 and later can keep compiled code. Its default place is shared with other users, and this one is not.
const stateDir = stateDirectory(process.env);
if (existsSync(stateDir)) module.enableCompileCache?.(join(stateDir, 'cache'));

void import('./program')
  .then(({ runCli }) => runCli(process.argv.slice(2)))
  .then((code) => process.exit(code));
