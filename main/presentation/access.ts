import type { Level } from '../protocol/records/access';
import { exactTime } from '../protocol/text/duration';
import { count } from '../protocol/text/text';
import { describeHeld, describeRevealed, type Standing } from './protection';

export interface CellChange {
  deviceId: string;
  collection: string;
  from: Level;
  to: Level;
  /** How many secrets a reader of it reads. */
  secrets: number;
  /** The collection's protected and bound keys. */
  keys: Standing[];
  revealed: { collection: string; name: string }[];
  /** How many of its secrets the device has fetched, if the gateway reports that. */
  fetched?: number;
  offlineMs: number;
  /** Names that one of the device's other collections has too. */
  sharedNames: string[];
  /** Set where the device's key is about to be granted something for the first time. */
  checkWords?: string;
}

/** Describes the effects of an access change as a list of sentences. `name` is the device's name. */
export function describeAccessChange(name: string, plan: CellChange): string[] {
  const { deviceId, collection, from, to, secrets, keys, fetched, offlineMs, sharedNames } = plan;
  const all = count(secrets, 'secret');
  const usable = keys.filter(({ boundTo }) => boundTo);
  const revealed = describeRevealed(name, [collection], plan.revealed);
  const hidden = revealed ? [] : usable.filter(({ isMeant }) => isMeant);
  const plain = secrets - usable.filter((key) => !hidden.includes(key)).length;
  const gives = {
    None: [],
    Use: [
      `${name} gets a placeholder for ${count(usable.length, 'key')} in ${collection}, and the gateway adds the real one to its requests. That fails while the gateway sleeps.`,
      plain > 0 && `It gets nothing for ${count(plain, 'other secret')}.`,
    ],
    Read: [
      `${name} can read the ${all} in ${collection}, and any that you add unprotected.`,
      revealed,
      hidden.length > 0 && `It gets a placeholder for ${count(hidden.length, 'protected key')}.`,
      offlineMs > 0
        ? `It keeps an encrypted copy, and works from that for ${exactTime(offlineMs)} while the gateway sleeps. If you take this back, you must change all that it kept.`
        : 'If you take this back, you must change what it fetched.',
    ],
  }[to];
  const costs = {
    None: [],
    Use: [to === 'None' && `Its open requests are cut. ${describeHeld(deviceId, keys)}`],
    Read: [
      `The collection gets a new key, so ${name} can read nothing that you store in it from now on.`,
      secrets > 0 &&
        `It could read ${all}${fetched === undefined ? '' : `, and has fetched ${fetched || 'none'}`}. You will be given ${secrets === 1 ? 'it' : 'them'} as a list to change.`,
      to === 'None' &&
        hidden.length > 0 &&
        `It can no longer use the protected keys. ${describeHeld(deviceId, hidden)}`,
      offlineMs > 0 && 'It can use its offline copy until it next reaches the gateway.',
    ],
  }[from];
  const clash =
    sharedNames.length > 0 &&
    `It has ${sharedNames.slice(0, 3).join(', ')}${sharedNames.length > 3 ? ' and more' : ''} from another collection too, so \`clawdia run\` there must say which with \`--collection\`.`;
  return [...gives, ...costs, clash].filter((line) => typeof line === 'string');
}
