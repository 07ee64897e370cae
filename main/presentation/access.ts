import { exactTime } from '../protocol/duration';
import { count } from '../protocol/text';

export const LEVELS = ['None', 'Use', 'Read'] as const;
export type Level = (typeof LEVELS)[number];

export interface AccessPlan {
  collection: string;
  from: Level;
  to: Level;
  secrets: number;
  /** How many of the collection's secrets are bound to an address. */
  bound: number;
  /** How many of its secrets the device has fetched, if the gateway reports that. */
  fetched?: number;
  offlineMs: number;
  /** Names that one of the device's other collections has too. */
  sharedNames: string[];
  /** Set where the device's key is about to be granted something for the first time. */
  checkWords?: string;
}

/** Describes the effects of an access change as a list of sentences. `name` is the device's name. */
export function describeAccessChange(name: string, plan: AccessPlan): string[] {
  const { collection, from, to, secrets, bound, fetched, offlineMs, sharedNames } = plan;
  const all = count(secrets, 'secret');
  const gives = {
    None: [],
    Use: [
      `${name} gets a placeholder for ${count(bound, 'key')} in ${collection}, and the gateway adds the real one to its requests. That fails while the gateway sleeps.`,
      bound < secrets &&
        `It gets nothing for the ${count(secrets - bound, 'secret')} that you have not bound to an address.`,
      from === 'None' && 'If you take this back, there is nothing to change.',
    ],
    Read: [
      `${name} can read the ${all} in ${collection}, and any that you add.`,
      offlineMs > 0
        ? `It keeps an encrypted copy, and works from that for ${exactTime(offlineMs)} while the gateway sleeps. If you take this back, you must change all that it kept.`
        : 'If you take this back, you must change what it fetched.',
    ],
  }[to];
  const costs = {
    None: [],
    Use: [
      to === 'None' && 'Its open requests are cut. There is nothing to change, as it never held these keys.',
    ],
    Read: [
      `The collection gets a new key, so ${name} can read nothing that you store in it from now on.`,
      secrets > 0 &&
        `It could read ${all}${fetched === undefined ? '' : `, and has fetched ${fetched || 'none'}`}. You will be given ${secrets === 1 ? 'it' : 'them'} as a list to change.`,
      offlineMs > 0 && 'It can use its offline copy until it next reaches the gateway.',
    ],
  }[from];
  const clash =
    sharedNames.length > 0 &&
    `It has ${sharedNames.slice(0, 3).join(', ')}${sharedNames.length > 3 ? ' and more' : ''} from another collection too, so \`clawdia run\` there must say which with \`--collection\`.`;
  return [...gives, ...costs, clash].filter((line) => typeof line === 'string');
}
