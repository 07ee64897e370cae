import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** The first address in the tests' own network namespace that is not loopback. */
export const LAN = '10.77.0.1';

/** True where `npm test` has said that one of these kinds of test cannot run on this machine. */
export function lacks(...kinds) {
  const missing = process.env.CLAWDIA_TEST_MISSING;
  if (missing === undefined) throw new Error('Run the tests with `npm test`.');
  return kinds.some((kind) => missing.split(',').includes(kind));
}

export const IS_FAST_TIER = process.env.CLAWDIA_TEST_FAST === '1';

/** Both places keep socket paths short. */
let scratchPlace = '/tmp';

/** For a file that starts no program, since one may not run from memory. There, no sync waits for a disk. */
export function keepScratchInMemory() {
  if (existsSync('/dev/shm')) scratchPlace = '/dev/shm';
}

/** A folder that goes when the test ends. */
export function scratch(later = onTestFinished) {
  const folder = mkdtempSync(`${scratchPlace}/clawdia-t-`);
  later(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

export function freePort() {
  return new Promise((resolve) => {
    const server = createServer().listen(0, '127.0.0.1', () => {
      const { port } = server.address();
      server.close(() => resolve(port));
    });
  });
}

export function filesIn(folder) {
  return readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
}

/** The files below a folder that hold any of these texts. */
export function filesHolding(folder, ...texts) {
  const holds = (path, text) => {
    try {
      return readFileSync(path).includes(text);
    } catch (error) {
      // A running gateway may have renamed it since it was listed.
      if (error.code === 'ENOENT') return false;
      throw error;
    }
  };
  return filesIn(folder).filter((path) => texts.some((text) => holds(path, text)));
}

export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/^\d+ \(.*\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** The stable code with which a promise fails, or 'ok'. */
export function outcome(promise) {
  return promise.then(
    () => 'ok',
    (error) => error.code ?? error.message,
  );
}

export async function until(condition, what, timeoutMs = 30_000) {
  for (
    const end = Date.now() + timeoutMs;
    Date.now() < end;
    await new Promise((resolve) => setTimeout(resolve, 20))
  ) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`Gave up waiting for ${typeof what === 'function' ? what() : what}`);
}
