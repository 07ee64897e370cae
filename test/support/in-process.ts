// The CLI inside the test's own process, which saves starting Node and loading Clawdia for each command. The code
// of a command, and all that it awaits, finds a `process` of its own: its environment, streams, signals and exit code.
import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import { PassThrough, Transform, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { runCli } from '../../main/cli/program';

const real = process;
const own = new AsyncLocalStorage();
Object.defineProperty(globalThis, 'process', { get: () => own.getStore() ?? real });

// Bytes are copied, as a pipe would, because the CLI zeroes a secret when it has done with it.
const pipeIn = () => new Transform({ transform: (chunk, _, done) => done(null, Buffer.from(chunk)) });
const pipeTo = (reader) =>
  new Writable({
    write(chunk, _, done) {
      if (!reader.writableEnded) reader.write(Buffer.from(chunk));
      done();
    },
  });

function processWith(properties) {
  const fresh = Object.create(real, Object.getOwnPropertyDescriptors(properties));
  EventEmitter.call(fresh);
  return fresh;
}

/**
 * Starts the CLI, and returns what `spawn` would. There is no `pid`, and `kill` reaches only a command that listens
 * for the signal: any other is left to finish by itself.
 */
export function spawnInProcess(args, { env, cwd = real.cwd() }) {
  const [stdin, stdout, stderr] = [pipeIn(), new PassThrough(), new PassThrough()];
  const child = Object.assign(new EventEmitter(), { stdin, stdout, stderr });
  const drained = Promise.all([once(stdout, 'end'), once(stderr, 'end')]);
  const exit = (code, signal = null) => {
    if (stdout.writableEnded) return;
    stdout.end();
    stderr.end();
    child.emit('exit', code, signal);
    void drained.then(() => child.emit('close', code, signal));
  };
  const itsProcess = processWith({
    env: Object.fromEntries(Object.entries(env).filter(([, value]) => value !== undefined)),
    cwd: () => cwd,
    stdin,
    stdout: pipeTo(stdout),
    stderr: pipeTo(stderr),
    exitCode: undefined,
    exit,
  });
  child.kill = (signal) => own.run(itsProcess, () => itsProcess.emit(signal)) || exit(null, signal);
  own.run(itsProcess, runCli, args).then(exit, (error) => child.emit('error', error));
  return child;
}

/** Runs a command with `--json` on a profile, and returns what it printed, parsed. */
export async function runInProcess({ env }, args) {
  const child = spawnInProcess(['--json', ...args], { env });
  child.stdin.end();
  const lines = async (stream) =>
    (await text(stream))
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  const [results, notices] = await Promise.all([
    lines(child.stdout),
    lines(child.stderr),
    once(child, 'close'),
  ]);
  return {
    results,
    warnings: notices.flatMap(({ warning }) => warning ?? []),
    error: notices.find(({ error }) => error)?.error,
  };
}
