import { ClawdiaError } from '../errors';
import { DAY, HOUR, MINUTE, SECOND, TIMES } from '../limits';
import { count } from './text';

const UNITS = [
  ['d', 'day', DAY],
  ['h', 'hour', HOUR],
  ['m', 'minute', MINUTE],
  ['s', 'second', SECOND],
] as const;

/** Parses an offline allowance such as `7d` into milliseconds. `off` is zero. */
export function readOfflineTime(typed: string): number {
  const text = typed.trim().toLowerCase();
  if (text === 'off') return 0;
  const [, amount, letter] = /^(\d{1,9})([dhms])$/.exec(text) ?? [];
  const ms = Number(amount) * (UNITS.find(([unit]) => unit === letter)?.[2] ?? 0);
  if (ms > 0 && ms <= TIMES.longestOffline) return ms;
  throw new ClawdiaError(
    'USAGE',
    `That is not a time from 1s to ${TIMES.longestOffline / DAY}d.`,
    'Give a whole number and a unit, such as 30m, 12h or 7d, or give off.',
  );
}

/** Formats a duration in the largest unit that divides it exactly. */
export function exactTime(ms: number): string {
  const [, noun, size] = UNITS.find(([, , unit]) => ms % unit === 0) ?? UNITS[3];
  return count(Math.floor(ms / size), noun);
}

/** Formats a duration, rounded down, in the largest unit of which there are at least two. */
export function roughTime(ms: number): string {
  const [, noun, size] = UNITS.find(([, , unit]) => ms >= 2 * unit) ?? UNITS[3];
  return count(Math.max(0, Math.floor(ms / size)), noun);
}
