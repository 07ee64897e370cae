import { ClawdiaError } from '../../protocol/errors';
import type { Binding } from '../../protocol/records/binding';
import { addTo } from '../../protocol/text/groups';
import type { VaultState } from '../state';
import { isAt } from '../use';
import { loadsCode } from '../variables';
import type { Located, Readable, VaultReader } from './reader';
import { locateReference, notReadable, placed, type Reference, type Scope } from './references';
import { type View, viewOf } from './view';

/** Linux refuses to start a program with a longer variable. */
const LONGEST_VARIABLE = 128 * 1024 - 2;

export interface Choice extends Scope {
  /** Restricts the choice to these names, which are passed even if they can load code. */
  only?: string[];
  /** Variables that are given a secret of another name. */
  named?: Map<string, Reference>;
  /**
   * Variables to set to the path of a file that holds a secret. That secret is then left out of the variables
   * that are passed by default.
   */
  files?: Map<string, Reference>;
  /** Gives a placeholder for each protected key, even where this machine could read it. */
  protect?: boolean;
}

type Chosen = Located & {
  variable: string;
  asked: 'with the rest' | 'by name' | 'as a file';
  place?: Reference['place'];
  /** Set if this device may use the secret through the broker, but not read it. */
  binding?: Binding;
};

export function viewFor(
  vault: Readable,
  state: VaultState,
  { collections, named, files, protect }: Choice,
): Promise<View> {
  const references = [...(named?.values() ?? []), ...(files?.values() ?? [])];
  const byCollection = collections !== undefined || references.some(({ collection }) => collection);
  return viewOf(vault, state, { byCollection, protect });
}

/**
 * Decides which secret each variable gets. It also returns the names that it skipped: `leftOut` can load
 * code, and `unbound` are use-only secrets with no binding.
 */
export function chooseSecrets(reader: VaultReader, state: VaultState, choice: Choice, view: View) {
  const { only, collections, order, named = new Map(), files = new Map() } = choice;
  const isUsed = (secret: Located) =>
    view.usable.includes(secret.collection) ||
    (choice.protect === true && view.protection?.has(secret) === true);
  const chosen = new Map<string, Chosen>();
  const choose = (secret: Located, how: Omit<Chosen, keyof Located>) => {
    const binding = isUsed(secret) ? view.bindings.find(isAt(secret)) : undefined;
    if (isUsed(secret) && (!binding || how.asked === 'as a file'))
      throw placed(
        notReadable(secret.name, binding ? 'so it cannot be a file' : 'and it is bound to no address'),
        how.place,
      );
    chosen.set(how.variable, { ...secret, ...how, binding });
  };
  const scope = { ...choice, ...view };
  for (const [asked, references] of [
    ['by name', named],
    ['as a file', files],
  ] as const)
    for (const [variable, reference] of references)
      choose(locateReference(reader, state, reference, scope), { variable, asked, place: reference.place });

  const byName = new Map<string, Located[]>();
  const [leftOut, unbound]: [string[], string[]] = [[], []];
  for (const entry of only?.length === 0 ? [] : reader.list(state, collections, only, view)) {
    if (!only && isUsed(entry) && !view.bindings.some(isAt(entry))) unbound.push(entry.name);
    else addTo(byName, entry.name, entry);
  }
  if (!only) for (const { name } of files.values()) byName.delete(name);
  for (const name of only ?? byName.keys()) {
    if (chosen.has(name)) continue;
    if (!only && loadsCode(name)) leftOut.push(name);
    else
      choose(reader.locate(byName.get(name) ?? [], name, collections ?? order), {
        variable: name,
        asked: only ? 'by name' : 'with the rest',
      });
  }
  return { chosen: [...chosen.values()], leftOut, unbound };
}

/** The vault's secrets as environment variables, as the contents of files, and as bindings for the broker. */
export async function secretEnvironment(vault: Readable, choice: Choice) {
  const { reader } = vault;
  let picked: ReturnType<typeof chooseSecrets> = { chosen: [], leftOut: [], unbound: [] };
  const toRead = () => picked.chosen.filter(({ binding }) => !binding);
  const secrets = await reader.read(async (state) => {
    picked = chooseSecrets(reader, state, choice, await viewFor(vault, state, choice));
    return toRead();
  });
  const variables: [string, string][] = [];
  const files = new Map<string, Uint8Array>();
  try {
    for (const [index, { variable, asked, name, place }] of toRead().entries()) {
      const value = secrets[index]?.value ?? new Uint8Array();
      if (asked === 'as a file') files.set(variable, value.slice());
      else if (asked === 'with the rest' && name === 'ENV' && loadsCode(name, value))
        picked.leftOut.push(name);
      else variables.push([variable, asVariable(name, value, place)]);
    }
    const brokered = new Map(
      picked.chosen.flatMap(({ variable, binding }) => (binding ? [[variable, binding] as const] : [])),
    );
    return { variables: Object.fromEntries(variables), files, brokered, ...picked };
  } finally {
    for (const { value } of secrets) value.fill(0);
  }
}
export type Secrets = Awaited<ReturnType<typeof secretEnvironment>>;

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Refuses a value that would not reach the program byte for byte. */
function asVariable(name: string, value: Uint8Array, place: Reference['place']): string {
  const unfit = (why: string) =>
    placed(
      new ClawdiaError(
        'INVALID_REQUEST',
        `${name} cannot be an environment variable: ${why}.`,
        `Leave it out with --only, or give it as a file with \`run --file VARIABLE=${name}\`.`,
      ),
      place,
    );
  if (value.includes(0)) throw unfit('it holds a NUL byte');
  if (name.length + value.length > LONGEST_VARIABLE) throw unfit('it is over 128 KiB');
  try {
    return utf8.decode(value);
  } catch {
    throw unfit('it is not UTF-8 text');
  }
}
