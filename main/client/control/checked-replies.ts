// A reply can be well formed and still not be an answer to what was asked. These are the checks for that.
import { deviceIdOf } from '../../platform/keys/signing';
import { ClawdiaError } from '../../protocol/errors';
import type { ResultOf } from '../../protocol/methods/table';
import { gatewayUrl, isLoopbackHost } from '../../protocol/pairing/address';
import { type Destination, inviteLink, readDestination } from '../../protocol/pairing/links';
import { readUserCode } from '../../protocol/pairing/user-code';
import type { Card } from '../../protocol/records/views';
import { findNamed } from '../../protocol/text/find-named';
import { badReply } from '../../protocol/wire/replies';
import type { Connection } from '../profile/connections';

const WHOLE_ID = /^[0-9a-f]{64}$/;
/** A link is pasted into a shell, so it may hold nothing that a shell would act on. */
const INERT = /^[\w.:/[\]-]+$/;

export function checkKeys({ deviceId, publicKey }: { deviceId: string; publicKey?: string }): void {
  if (publicKey && deviceIdOf(publicKey) !== deviceId)
    throw badReply('it gives a key that is not that device’s');
}

export function checkCard(card: Card): void {
  checkKeys(card);
  if (card.ageRecipient && !card.publicKey) throw badReply('a request has an age key and no signing key');
}

export function checkFoundCard(card: Card, typed: string): void {
  const userCode = readUserCode(typed);
  const named = userCode
    ? card.userCode === userCode
    : findNamed([card], typed, ({ requestId, deviceId }) => ({ ids: [requestId, deviceId] }));
  if (!named) throw badReply('it is about another request than the one named');
}

export function checkFoundDevice(device: ResultOf<'devices.find'>, typed: string): void {
  checkKeys(device);
  const name = WHOLE_ID.test(typed) ? undefined : device.displayName;
  if (!findNamed([device], typed, ({ deviceId }) => ({ ids: [deviceId], name })))
    throw badReply('it is about another device than the one named');
  if (device.kind === 'browser' && device.publicKey) throw badReply('it calls a machine a browser');
}

/** A recovery key may be named by the start of its age key, and a revoked device by its name. */
export function checkFoundMaker(maker: ResultOf<'devices.added'>, typed: string): void {
  const name = WHOLE_ID.test(typed) ? undefined : maker.displayName;
  if (!findNamed([maker], typed, ({ id }) => ({ ids: [id], name })))
    throw badReply('it is about another device than the one named');
}

function readLink(link: string): Destination {
  try {
    if (INERT.test(link)) return readDestination(link);
  } catch {
    // Refused below, as the gateway's fault and not the user's.
  }
  throw badReply('its invite is not a link that `join` takes');
}

/**
 * Throws unless a remote gateway's invite is consistent, and matches the owner and certificate pinned here. A
 * machine that joins by an invite pins the owner that it names, and runs that owner's work.
 */
export function checkInvite(invite: ResultOf<'invites.create'>, { ownerKey, pin, url }: Connection): void {
  const [ours, theirs] = [readLink(invite.link), readLink(invite.openclawLink)];
  const agree =
    invite.link === inviteLink(invite.url, invite.token) &&
    ours.token === invite.token &&
    theirs.bootstrapToken === invite.token &&
    theirs.url === ours.url;
  if (!agree) throw badReply('the parts of its invite do not agree');
  if (ours.ownerKey !== ownerKey) {
    throw new ClawdiaError(
      'OWNER_CHANGED',
      'The gateway made an invite that names another owner than the one this machine pinned.',
      'It is not shown, since a machine that joined by it would obey that owner. Find out who controls the gateway.',
    );
  }
  if (ours.url === url && ours.pin && pin && ours.pin !== pin)
    throw badReply('its invite names another certificate than the one this machine pinned');
}

export function checkSignInLink(link: string): void {
  const [, origin = ''] = /^(.*)\/#signin=[\w-]+\.[\w-]+\.[\w-]+$/.exec(link) ?? [];
  try {
    if (INERT.test(origin) && new URL(gatewayUrl(origin)).origin === origin) return;
  } catch {
    // Refused below.
  }
  throw badReply('its sign-in link is not one');
}

/**
 * A warning where a remote gateway's link leads to another address than this machine uses. A gateway may
 * well have several, so only the person can tell whether that one is right.
 */
export function otherAddressWarning(linkUrl: string, { url, ssh }: Connection): string | undefined {
  const [origin, known] = [new URL(linkUrl), new URL(url)];
  const viaLoopback = isLoopbackHost(origin.hostname) && isLoopbackHost(known.hostname) && !ssh;
  if (origin.origin === known.origin || viaLoopback) return undefined;
  return `The link leads to ${origin.origin}, on the gateway’s word. This machine reaches it at ${url}.`;
}
