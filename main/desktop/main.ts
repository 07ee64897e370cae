// The entry of the Electron app: wiring only.
import '../platform/keys/web-crypto';
import { dialog } from 'electron';
import { ClawdiaError } from '../protocol/errors';
import { runApp, runOwnTest } from './app';
import { exit } from './exit';
import { runCommandLine } from './system/command-line';

const cliAt = process.argv.indexOf('--cli');
const isTest = process.argv.includes('--self-test');

(cliAt > 0 ? runCommandLine(process.argv.slice(cliAt + 2)) : isTest ? runOwnTest() : runApp()).catch(
  (error) => {
    const { message, hint } = ClawdiaError.from(error);
    process.stderr.write(`clawdia: ${message}\n  ${hint}\n`);
    if (cliAt < 0 && !isTest) dialog.showErrorBox('Clawdia cannot start', `${message}\n\n${hint}`);
    exit(1);
  },
);
