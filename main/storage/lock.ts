// A lock between processes that needs no native module. Each contender makes a file that names its process, and
// then looks for the others' files. It holds the lock if none of those processes is alive. Of two that overlap, at
// least one sees the other, and a dead holder's file can be removed by anybody without a race.
import {
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  utimesSync,
} from 'node:fs';
import { uptime } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isRunning, startTimeOf } from '../platform/process-table';
import { ClawdiaError } from '../protocol/errors';
import { SECOND, TIMES } from '../protocol/limits';
import { storageFailure } from '../protocol/storage-errors';

let ownSpace: string | undefined;
let made = 0;

/** Process ids mean the same to two processes only where this is equal: one boot, and one container. */
function processSpace(): string {
  try {
    ownSpace ??= `${readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').slice(0, 8)}${readlinkSync('/proc/self/ns/pid').replace(/\D/g, '')}`;
  } catch {
    ownSpace = 'host';
  }
  return ownSpace;
}

/** The process id of a claim that still stands, or 0 where that process cannot be seen from here. */
function liveHolder(folder: string, name: string, claim: string): number | undefined {
  const [inFolder, space, pid, started] = claim.split('-');
  const touchedAt = statSync(join(folder, name), { throwIfNoEntry: false })?.mtimeMs;
  // A claim that was copied along with its folder holds nothing in the copy.
  if (touchedAt === undefined || inFolder !== String(statSync(folder).ino)) return undefined;
  const sinceBoot = touchedAt > Date.now() - uptime() * SECOND - TIMES.clockStep;
  if (space !== processSpace())
    return sinceBoot && Math.abs(Date.now() - touchedAt) < TIMES.lockSilence ? 0 : undefined;
  const isSame =
    isRunning(Number(pid)) && started === startTimeOf(Number(pid)) && (space !== 'host' || sinceBoot);
  return isSame ? Number(pid) : undefined;
}

/** The processes that claim a lock. The claims of dead ones are removed. */
export function lockHolders(path: string, except?: string): number[] {
  const [folder, prefix] = [dirname(path), `${basename(path)}.`];
  return readdirSync(folder)
    .filter((name) => name.startsWith(prefix) && name !== except)
    .flatMap((name) => {
      const holder = liveHolder(folder, name, name.slice(prefix.length));
      if (holder === undefined) rmSync(join(folder, name), { force: true });
      return holder ?? [];
    });
}

/** Takes an exclusive lock and returns its release, or undefined if it is held. */
export function tryLock(path: string): (() => void) | undefined {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const claim = `${path}.${statSync(dirname(path)).ino}-${processSpace()}-${process.pid}-${startTimeOf(process.pid)}-${made++}`;
    closeSync(openSync(claim, 'w', 0o600));
    // A process in another container cannot see whether this one lives, and goes by the file's time.
    const touch = setInterval(() => {
      try {
        utimesSync(claim, new Date(), new Date());
      } catch {
        // The folder has gone, or is read-only by now.
      }
    }, TIMES.lockSilence / 3).unref();
    const release = () => {
      clearInterval(touch);
      rmSync(claim, { force: true });
    };
    if (lockHolders(path, basename(claim)).length === 0) return release;
    release();
    return undefined;
  } catch (error) {
    throw storageFailure(path, error);
  }
}

/** True where version 0.1 holds this lock. It took the kernel's, which only Linux shows. */
export function isHeldByFirstRelease(path: string): boolean {
  const file = statSync(path, { throwIfNoEntry: false });
  try {
    return (
      file !== undefined &&
      new RegExp(`POSIX +\\w+ +WRITE +\\d+ +\\w+:\\w+:${file.ino} `).test(
        readFileSync('/proc/locks', 'latin1'),
      )
    );
  } catch {
    return false;
  }
}

export async function withLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  const giveUpAt = performance.now() + TIMES.lock;
  let release = tryLock(path);
  while (!release) {
    if (performance.now() > giveUpAt) {
      throw new ClawdiaError(
        'TIMEOUT',
        `Another Clawdia process is holding ${path}.`,
        'Let it finish, or stop it.',
      );
    }
    await sleep(5 + Math.random() * 20);
    release = tryLock(path);
  }
  try {
    return await work();
  } finally {
    release();
  }
}
