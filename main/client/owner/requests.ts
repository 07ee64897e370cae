// Answers a request to join. This machine signs what an approval gives where the gateway cannot, and only for keys
// whose check words are the ones that the person saw.
import { sameWords, wordsDiffer } from '../../protocol/pairing/check-words';
import { withUsual } from '../../protocol/records/access';
import type { Card } from '../../protocol/records/views';
import { unlessEmpty } from '../../protocol/text/groups';
import { gatewayTooOld } from '../../protocol/wire/replies';
import { checkCard } from '../control/checked-replies';
import type { Operator } from '../control/operator';
import { rekeyWithout } from '../revoking/revoker';
import type { VaultClient } from './secrets';

/** A remote gateway could put other keys behind a request's id. Only comparing the check words would reveal that. */
export function needsWords({ isRemote }: Operator, card: Card, given?: string): boolean {
  return isRemote && Boolean(card.checkWords) && given === undefined;
}

/** `shown` is the check words that the person compared. What is not chosen is as the card offers it. */
export async function approve(
  operator: Operator,
  card: Card,
  collections?: string[],
  shown = card.checkWords,
  use?: string[],
) {
  const { requestId } = card;
  const chosen = withUsual(
    { collections, use },
    { collections: card.collections ?? [], use: card.use ?? [] },
  );
  if (chosen.use.length > 0 && !operator.control.supports('use'))
    throw gatewayTooOld('let a machine use a key without reading it');
  checkCard(card);
  const words = operator.wordsOn(card);
  if (shown === undefined ? words !== undefined : !sameWords(shown, words)) throw wordsDiffer();
  if (card.kind === 'node') return operator.call('node.pair.approve', { requestId });
  if (operator.connection.product === 'openclaw') return operator.call('device.pair.approve', { requestId });
  const params = {
    requestId,
    collections: (collections ?? card.collections) && chosen.collections,
    use: unlessEmpty(chosen.use),
    checkWords: words,
  };
  const gives = card.ageRecipient && (chosen.collections.length + chosen.use.length > 0 || card.returning);
  const vault = gives ? await signerOfAccess(operator) : undefined;
  return vault
    ? (await import('./approval')).approveAndSign(operator.control, vault, card, chosen, params)
    : operator.call('device.pair.approve', params);
}

/** The vault client, if this machine is an owner and the gateway is remote or knows nothing of protected keys. */
async function signerOfAccess(operator: Operator): Promise<VaultClient | undefined> {
  const { control } = operator;
  if (operator.isRemote || control.supports('protection') || !control.supports('use'))
    return operator.remoteOwner();
  const vault = await operator.vault().catch(() => undefined);
  return (await vault?.isOwner().catch(() => false)) ? vault : undefined;
}

/** If the request came from a member that was asking to come back, that member is revoked. */
export async function reject(
  operator: Operator,
  { kind, requestId, deviceId, returning }: Pick<Card, 'kind' | 'requestId' | 'deviceId' | 'returning'>,
) {
  if (kind === 'node') return operator.call('node.pair.reject', { requestId });
  const result = await operator.call('device.pair.reject', { requestId });
  if (returning && result.revoked) await rekeyWithout(operator, [deviceId], false);
  else if (returning || result.revoked)
    operator.profile.warn(
      'The gateway’s answers differ on whether that machine was a member. See whether it is still in `clawdia vault recipients`.',
    );
  return result;
}
