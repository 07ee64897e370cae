import { ClawdiaError, isAway } from '../../../protocol/errors';
import { roughTime } from '../../../protocol/text/duration';
import type { Readable } from '../../../vault/reader/reader';
import type { Connection } from '../../profile/connections';
import type { Profile } from '../../profile/profile';
import { readCopy } from './read';
import { CopyStore } from './store';

export interface Attempt<T> {
  result: Promise<T>;
  /** Waits a moment, and says whether the gateway has shown any sign of life in it. */
  answers(): Promise<boolean>;
}

export function copyNotice(ageMs: number): string {
  return `Using this machine’s offline copy, which is ${roughTime(ageMs)} old.`;
}

/**
 * Returns the result of a read from the gateway or, if the gateway is unreachable, of the same read from the
 * offline copy. Any answer from the gateway is final, above all a refusal. If the copy cannot serve the read,
 * the gateway gets its full timeout.
 */
export async function orFromCopy<T>(
  profile: Profile,
  connection: Connection,
  online: Attempt<T>,
  work: (vault: Readable) => Promise<T>,
  warn = profile.warn,
): Promise<T> {
  let outcome: { value: T } | { error: unknown } | undefined;
  const settled = online.result.then(
    (value) => {
      outcome = { value };
    },
    (error) => {
      outcome = { error };
    },
  );
  const answered = () => outcome !== undefined && ('value' in outcome || !isAway(outcome.error));
  if (!new CopyStore(profile, connection).exists) await settled;
  while (!outcome && (await Promise.race([settled, online.answers()])));
  if (answered()) return online.result;

  const copy = await readCopy(profile, connection, work).catch(ClawdiaError.from);
  if (copy instanceof ClawdiaError) await settled;
  if (answered()) return online.result;
  if (!(copy instanceof ClawdiaError)) {
    warn(`The gateway cannot be reached. ${copyNotice(copy.ageMs)}`);
    return copy.result;
  }
  const { code, message, hint, details } = await online.result.then(() => copy, ClawdiaError.from);
  throw new ClawdiaError(code, message, `${hint}\n${copy.message} ${copy.hint}`, {
    ...details,
    copy: copy.code,
  });
}
