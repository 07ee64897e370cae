// A revoke as a row of questions, for the tray's dialogs and the browser's.

import { describeLapse, IF_STOLEN, type Lapse } from '../../presentation/protection';
import { ClawdiaError } from '../../protocol/errors';
import { label, shortId } from '../../protocol/text/text';
import { describeAddition } from './additions';
import {
  additionsOf,
  applyRevoke,
  canFollowUp,
  isOwner,
  lapsingWithAdditions,
  planRevoke,
  type Revoker,
  revokeAdditions,
  type Target,
} from './revoke';

const LISTED = 12;
export const NEW_KEY = 'The vault gets a new key, and you are shown which secrets to change.';
const LAPSES = 'What it has signed ends with it:';
const MAY_LAPSE =
  'It is an owner, so the bindings, grants of Use and offline times that it signed end with it. To keep them, revoke it on another owner’s machine.';

export interface Asker {
  /** Throws if the person declines. */
  confirm(question: string, detail: string): Promise<void>;
  /** Asks whether what an owner signed is signed again. Throws if the person cancels. A browser cannot sign. */
  keep?(question: string, detail: string): Promise<boolean>;
  /** Asks whether the additions that are listed go too. */
  offer(message: string, detail: string): Promise<boolean>;
  warn(message: string): Promise<void>;
  /** Called whenever something has been revoked. */
  changed?(): void;
}

const listOf = (heading: string, lapse?: Lapse) =>
  lapse ? ['', heading, ...describeLapse(lapse).map((line) => `• ${label(line, 200)}`)] : [];

/**
 * `first` is the approval of a machine that takes this one's place. It runs after the question and before the
 * revoke, so that neither a No nor a failed approval changes anything.
 */
export async function askToRevoke(revoker: Revoker, ask: Asker, id: string, first?: () => Promise<unknown>) {
  const { deviceId, displayName, roles, vault } = await revoker.call('devices.find', { id });
  const { added = [] } =
    revoker.records === 'all' ? await revoker.call('devices.added', { id: deviceId }) : {};
  const detail = [
    'Its running work ends, and it is cut off at once.',
    // The list leaves out whoever asks, so a browser may itself be one of them.
    (added.some(({ kind }) => kind === 'browser') || (!revoker.keys && roles.includes('operator'))) &&
      'So is any phone or browser that it signed in.',
    vault?.collections.length ? NEW_KEY : vault?.use && 'It can use your keys no more.',
    !revoker.keys && (await isOwner(revoker, deviceId)) && MAY_LAPSE,
  ];
  const question = `Revoke ${first ? 'the old ' : ''}${label(displayName)} (${shortId(deviceId)})?`;
  const browsers = await askAndApply(
    revoker,
    ask,
    { id: deviceId },
    [question, detail.filter(Boolean).join(' ')],
    first,
  );
  if ([deviceId, ...browsers].every((gone) => canFollowUp(revoker, gone)))
    await offerAdditions(revoker, ask, deviceId);
}

/** Returns the browsers that were revoked with it. */
export async function askAndApply(
  revoker: Revoker,
  ask: Asker,
  target: Target,
  [question, detail]: [string, string],
  first?: () => Promise<unknown>,
): Promise<string[]> {
  const plan = await planRevoke(revoker, target);
  // This is a question of its own, because Touch ID confirms a revoke without showing its detail.
  const signed = listOf('It has signed:', plan.lapsing);
  const keeps =
    plan.keeps &&
    (await ask.keep?.('Keep what that owner has signed?', [IF_STOLEN, ...signed].join('\n'))) === true;
  await ask.confirm(question, [detail, ...listOf(LAPSES, keeps ? undefined : plan.lapsing)].join('\n'));
  await first?.();
  const { lapseFault, browsers } = await applyRevoke(revoker, { ...plan, keeps }).catch((error) =>
    Promise.reject(first ? halfReplaced(error) : error),
  );
  ask.changed?.();
  if (lapseFault)
    await ask.warn(`What it had signed could not be signed again, and has ended. ${lapseFault}`);
  return browsers.map(({ deviceId }) => deviceId);
}

function halfReplaced(error: unknown): ClawdiaError {
  const { code, message } = ClawdiaError.from(error);
  return new ClawdiaError(
    code,
    `The new machine is approved, but revoking the old one failed. ${message}`,
    'Look for the old one under Devices, and revoke it there.',
  );
}

/** Lists what a revoked device or recovery key let in, and offers to revoke that too. */
export async function offerAdditions(revoker: Revoker, ask: Asker, id: string): Promise<void> {
  const additions = await additionsOf(revoker, id);
  if (additions.added.every(({ kept }) => kept)) return;
  const lines = additions.added
    .slice(0, LISTED)
    .map(
      (one) =>
        `• ${label(describeAddition(one), 100)}, ${one.id.slice(0, one.kind === 'recovery' ? 12 : 8)}${one.kept ? ` (it stays: ${one.kept})` : ''}`,
    );
  const more = additions.added.length - lines.length;
  const signed = listOf(
    'What they have signed ends with them:',
    await lapsingWithAdditions(revoker, additions),
  );
  const message = `${label(additions.displayName)} (${shortId(id)}) added these, and they still have access`;
  if (
    !(await ask.offer(message, [...lines, ...(more > 0 ? [`and ${more} more`] : []), ...signed].join('\n')))
  )
    return;
  await revokeAdditions(revoker, additions);
  ask.changed?.();
}
