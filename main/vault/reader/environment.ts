import { ClawdiaError } from '../../protocol/errors';
import { addTo } from '../../protocol/groups';
import type { VaultState } from '../state';
import { loadsCode } from '../variables';
import type { Located, VaultReader } from './reader';
import { locateReference, placed, type Reference, type Scope } from './references';

/** Linux refuses to start a program with a longer variable. */
const LONGEST_VARIABLE = 128 * 1024 - 2;

export interface Choice extends Scope {
  /** Just these. They are passed even if they load code. */
  only?: string[];
  /** Variables that are given a secret of another name. */
  named?: Map<string, Reference>;
  /** Variables that are to name a file with a secret in it. That secret is then no variable itself. */
  files?: Map<string, Reference>;
}

type Chosen = Located & { variable: string; use: 'all' | 'named' | 'file'; place?: Reference['place'] };

/** Which secret each variable is to get, and the names that are left out because they load code. */
export function chooseSecrets(reader: VaultReader, state: VaultState, choice: Choice) {
  const { only, collections, order, named = new Map(), files = new Map() } = choice;
  const chosen = new Map<string, Chosen>();
  for (const [use, references] of [
    ['named', named],
    ['file', files],
  ] as const)
    for (const [variable, reference] of references)
      chosen.set(variable, {
        ...locateReference(reader, state, reference, choice),
        variable,
        use,
        place: reference.place,
      });
  const byName = new Map<string, Located[]>();
  if (only?.length !== 0)
    for (const entry of reader.list(state, collections, only)) addTo(byName, entry.name, entry);
  if (!only) for (const { name } of files.values()) byName.delete(name);
  const leftOut: string[] = [];
  for (const name of only ?? byName.keys()) {
    if (chosen.has(name)) continue;
    if (!only && loadsCode(name)) leftOut.push(name);
    else
      chosen.set(name, {
        ...reader.locate(byName.get(name) ?? [], name, collections ?? order),
        variable: name,
        use: only ? 'named' : 'all',
      });
  }
  return { chosen: [...chosen.values()], leftOut };
}

/** The vault's secrets as environment variables, and as the contents of files. */
export async function secretEnvironment(reader: VaultReader, choice: Choice) {
  let picked: ReturnType<typeof chooseSecrets> = { chosen: [], leftOut: [] };
  const secrets = await reader.read((state) => {
    picked = chooseSecrets(reader, state, choice);
    return picked.chosen;
  });
  const { chosen, leftOut } = picked;
  const variables: [string, string][] = [];
  const files = new Map<string, Uint8Array>();
  try {
    for (const [index, { variable, use, name, place }] of chosen.entries()) {
      const value = secrets[index]?.value ?? new Uint8Array();
      if (use === 'file') files.set(variable, value.slice());
      else if (use === 'all' && name === 'ENV' && loadsCode(name, value)) leftOut.push(name);
      else variables.push([variable, asVariable(name, value, place)]);
    }
    return { variables: Object.fromEntries(variables), files, leftOut, chosen };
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
