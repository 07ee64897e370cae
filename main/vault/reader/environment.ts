import { ClawdiaError } from '../../protocol/errors';
import { addTo } from '../../protocol/groups';
import { loadsCode } from '../variables';
import type { Located, VaultReader } from './reader';

/** Linux refuses to start a program with a longer variable. */
const LONGEST_VARIABLE = 128 * 1024 - 2;

export interface Choice {
  /** Just these. They are passed even if they load code. */
  only?: string[];
  /** Just from these, of which the later wins. */
  collections?: string[];
  /** Which wins where no collections are named. */
  order?: string[];
}

/** The vault's secrets as environment variables, and the names that are left out because they load code. */
export async function secretEnvironment(reader: VaultReader, { only, collections, order }: Choice) {
  let leftOut: string[] = [];
  const secrets = await reader.read((state) => {
    const byName = new Map<string, Located[]>();
    for (const entry of reader.list(state, collections)) addTo(byName, entry.name, entry);
    leftOut = only ? [] : [...byName.keys()].filter((name) => loadsCode(name));
    const names = only ? [...new Set(only)] : [...byName.keys()].filter((name) => !loadsCode(name));
    return names.map((name) => reader.locate(byName.get(name) ?? [], name, collections ?? order));
  });
  try {
    const variables: [string, string][] = [];
    for (const { name, value } of secrets) {
      if (!only && loadsCode(name, value)) leftOut.push(name);
      else variables.push([name, asVariable(name, value)]);
    }
    return { variables: Object.fromEntries(variables), leftOut };
  } finally {
    for (const { value } of secrets) value.fill(0);
  }
}

/** Refuses a value that would not reach the program byte for byte. */
function asVariable(name: string, value: Uint8Array): string {
  const unfit = (why: string) =>
    new ClawdiaError(
      'INVALID_REQUEST',
      `${name} cannot be an environment variable: ${why}.`,
      `Leave it out with --only, and read it with \`clawdia vault get ${name}\`.`,
    );
  if (value.includes(0)) throw unfit('it holds a NUL byte');
  if (name.length + value.length > LONGEST_VARIABLE) throw unfit('it is over 128 KiB');
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(value);
  } catch {
    throw unfit('it is not UTF-8 text');
  }
}
