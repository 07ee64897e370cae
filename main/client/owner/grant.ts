// A grant to a device that has joined. An owner signs only for the keys whose check words the person gave, and
// takes a remote gateway's word for nothing but `default`: any more that it names must be confirmed.
import { ClawdiaError } from '../../protocol/errors';
import { sameWords, wordsDiffer } from '../../protocol/pairing/check-words';
import { DEFAULT_COLLECTION } from '../../protocol/records/vault';
import type { Operator } from '../control/operator';

/** What is left out is what the device is waiting for, or else what a new machine gets. */
export interface WantedGrant {
  collections?: string[];
  use?: string[];
  owner?: boolean;
  checkWords?: string;
}

export type GrantPlan = Awaited<ReturnType<typeof planGrant>>;

export async function planGrant(operator: Operator, id: string, wanted: WantedGrant) {
  const { isRemote } = operator;
  const { owner = false } = wanted;
  const device = await operator.call('devices.find', { id });
  const checkWords = operator.wordsFor(device);
  if (wanted.checkWords !== undefined && !sameWords(wanted.checkWords, checkWords)) throw wordsDiffer();
  const waitsToUse = isRemote || wanted.collections?.length || owner ? undefined : device.wantedUse;
  const use = wanted.use ?? waitsToUse ?? [];
  const named = wanted.collections ?? (wanted.use && []);
  const waits = device.wanted.length > 0 || device.wantedUse !== undefined;
  if (!named && !owner && waits && device.wanted.length + use.length === 0)
    throw notOnItsWord(
      `The gateway says that ${device.displayName} was approved to use ${device.wantedUse?.join(', ')}.`,
      '--use',
    );
  const collections = named ?? (waits && !(owner && isRemote) ? device.wanted : undefined);
  const isClaimed = isRemote && !named && collections?.some((name) => name !== DEFAULT_COLLECTION);
  return {
    device,
    checkWords,
    collections,
    use,
    owner,
    /** A remote gateway could have put other keys behind the name, and no words were given. */
    unchecked: isRemote && wanted.checkWords === undefined,
    claim: isClaimed
      ? `The gateway says that ${device.displayName} was approved for ${collections?.join(', ')}.`
      : undefined,
  };
}

/** `confirm` asks the person about the gateway's claim, and throws on a No. Returns nothing for an owner. */
export async function applyGrant(
  operator: Operator,
  { device, collections, use, owner, claim }: GrantPlan,
  confirm?: (claim: string) => Promise<void>,
) {
  if (claim && !confirm) throw notOnItsWord(claim, '--collection');
  if (claim) await confirm?.(claim);
  const vault = await operator.vault();
  if (owner) return void (await vault.grant(device, collections ?? [], true));
  return vault.setAccess(device, { collections, use, offered: !collections });
}

function notOnItsWord(claim: string, flag: string): ClawdiaError {
  return new ClawdiaError(
    'USAGE',
    `${claim} Nothing is signed on its word.`,
    `Name what you want to grant with ${flag}.`,
  );
}
