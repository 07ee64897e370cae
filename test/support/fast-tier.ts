// Fails a test in a `*.fast.test.ts` file that starts a program or reaches past loopback, even if the error is caught.
import childProcess from 'node:child_process';
import dgram from 'node:dgram';
import { syncBuiltinESMExports } from 'node:module';
import { Socket } from 'node:net';
import { afterAll, afterEach, beforeEach, vi } from 'vitest';
import { keepScratchInMemory } from './basics';

const LOOPBACK = /^(localhost|127\.[\d.]+|::1)$/;
const breaches = [];
const originals = [];

function refuse(what) {
  const error = new Error(`A fast test may not ${what}. Move it to a file without ".fast" in its name.`);
  breaches.push(error);
  throw error;
}

function replace(owner, name, replacement) {
  originals.push([owner, name, owner[name]]);
  owner[name] = replacement;
}

function report() {
  const [first] = breaches.splice(0);
  if (first) throw first;
}

// Every asynchronous way of starting a program ends in the first of these.
replace(childProcess.ChildProcess.prototype, 'spawn', ({ args }) => refuse(`start ${args.join(' ')}`));
for (const name of ['spawnSync', 'execSync', 'execFileSync'])
  replace(childProcess, name, (program) => refuse(`start ${program}`));
replace(dgram, 'createSocket', () => refuse('send datagrams'));
const { connect } = Socket.prototype;
replace(Socket.prototype, 'connect', function (...args) {
  const [first, second] = args.flat();
  const host = typeof second === 'string' ? second : !first.path && first.host;
  if (host && !LOOPBACK.test(host)) refuse(`connect to ${host}`);
  return connect.apply(this, args);
});
syncBuiltinESMExports();
keepScratchInMemory();

// This check is registered first, so it runs after the test's own clean-up.
beforeEach(({ onTestFinished }) => onTestFinished(report));
// Fast files share a process, so each leaves it as it was.
afterEach(() => void vi.restoreAllMocks());
afterAll(() => {
  for (const [owner, name, original] of originals) owner[name] = original;
  syncBuiltinESMExports();
  report();
});
