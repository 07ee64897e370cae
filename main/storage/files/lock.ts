// An inter-process lock that needs no native module. Each contender creates a claim file that names its
// process, then looks for other claims, and holds the lock if none of their processes is alive. Of two
// concurrent contenders at least one sees the other, and anyone can remove a dead holder's file without a
// race.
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
import { isRunning, startTimeOf } from '../../platform/process/process-table';
import { ClawdiaError } from '../../protocol/errors';
import { SECOND, TIMES } from '../../protocol/limits';
import { storageFailure } from '../../protocol/storage-errors';

let ownSpace: string | undefined;
let made = 0;

/** Identifies this boot and PID namespace. Two processes can compare PIDs only if this is equal. */
function processSpace(): string {
  try {
    ownSpace ??= `${readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').slice(0, 8)}${readlinkSync('/proc/self/ns/pid').replace(/\D/g, '')}`;
  } catch {
    ownSpace = 'host';
  }
  return ownSpace;
}

/** Returns the PID behind a live claim, 0 if it is live in another PID namespace, or undefined if stale. */
function liveHolder(folder: string, name: string, claim: string): number | undefined {
  const [inFolder, space, pid, started] = claim.split('-');
  const touchedAt = statSync(join(folder, name), { throwIfNoEntry: false })?.mtimeMs;
  // A claim names its folder's inode, so one that was copied along with the folder does not count.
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
    // A process in another container cannot see this PID, so the file's mtime serves as a heartbeat.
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

/**
 * True if a version 0.1 process holds this lock. That version takes a POSIX lock, which can be detected only
 * on Linux, in /proc/locks.
 */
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
