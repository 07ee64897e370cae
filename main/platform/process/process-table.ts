import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { runProgram } from './programs';

export interface ProcessRow {
  pid: number;
  parent: number;
  group: number;
}

/** Reads a process from /proc. Undefined if it has exited or is a zombie, or if there is no /proc. */
function procRow(pid: number): ProcessRow | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const [state, parent, group] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return state === 'Z' ? undefined : { pid, parent: Number(parent), group: Number(group) };
  } catch {
    return undefined;
  }
}

/** Returns a process's start time, which guards against PID reuse. It is "0" if that is unavailable. */
export function startTimeOf(pid: number): string {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    return stat.slice(stat.lastIndexOf(')') + 2).split(' ')[19] ?? '0';
  } catch {
    return '0';
  }
}

export function hasProc(): boolean {
  return existsSync('/proc/self/stat');
}

export async function processTable(): Promise<ProcessRow[]> {
  if (hasProc())
    return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) && procRow(Number(name))) || []);
  const { stdout } = await runProgram('/bin/ps', ['-A', '-o', 'pid=,ppid=,pgid=']);
  return [...stdout.matchAll(/(\d+) +(\d+) +(\d+)/g)].map(([, pid, parent, group]) => ({
    pid: Number(pid),
    parent: Number(parent),
    group: Number(group),
  }));
}

/** These processes, and all that they have started. */
export async function withDescendants(roots: number[]): Promise<number[]> {
  const table = await processTable();
  // A Set's iterator also visits what is added while it runs.
  const family = new Set(roots);
  for (const member of family) for (const { pid, parent } of table) if (parent === member) family.add(pid);
  return [...family];
}

export function isRunning(pid: number): boolean {
  if (procRow(pid)) return true;
  if (existsSync(`/proc/${pid}`)) return false;
  // /proc may hide another user's processes, such as sudo, so signal 0 is tried too.
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** Finds the processes whose environment has this `NAME=value`, including orphaned ones. */
export async function startedWith(variable: string): Promise<number[]> {
  if (!hasProc()) {
    const { stdout } = await runProgram('/bin/ps', ['-AEww', '-o', 'pid=,command=']);
    return stdout
      .split('\n')
      .flatMap((line) => (line.includes(` ${variable}`) ? Number.parseInt(line, 10) : []));
  }
  return (await processTable()).flatMap(({ pid }) => {
    try {
      return readFileSync(`/proc/${pid}/environ`, 'latin1').split('\0').includes(variable) ? pid : [];
    } catch {
      return [];
    }
  });
}
