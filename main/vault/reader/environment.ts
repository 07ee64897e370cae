import { ClawdiaError } from '../../protocol/errors';
import type { Located, VaultReader } from './reader';

/** Variables through which a value becomes code, or decides which code runs and whom it trusts. */
const HAZARDOUS =
  /^(LD_.*|DYLD_.*|BASH_FUNC_.*|GIT_CONFIG.*|NPM_CONFIG_(?!.*TOKEN).*|CLAWDIA_.*|NODE_(OPTIONS|PATH|EXTRA_CA_CERTS|TLS_REJECT_UNAUTHORIZED)|ELECTRON_RUN_AS_NODE|PATH|HOME|SHELL|IFS|ENV|BASH_ENV|SHELLOPTS|BASHOPTS|ZDOTDIR|PS4|PROMPT_COMMAND|GCONV_PATH|GLIBC_TUNABLES|PYTHON(PATH|HOME|STARTUP|WARNINGS)|PERL5?(LIB|OPT|DB)|RUBY(LIB|OPT)|_?JAVA_(TOOL_)?OPTIONS|JDK_JAVA_OPTIONS|CLASSPATH|GIT_(SSH|SSH_COMMAND|ASKPASS|EXEC_PATH|EXTERNAL_DIFF)|SSH_ASKPASS|OPENSSL_(CONF|MODULES|ENGINES)|SSL_CERT_(FILE|DIR))$/i;

/** Linux refuses to start a program with a longer variable. */
const LONGEST_VARIABLE = 128 * 1024 - 2;

/** The vault's secrets as environment variables: those named in `only`, or else all that this device can read. */
export async function secretEnvironment(
  reader: VaultReader,
  only?: string[],
  collections?: string[],
): Promise<Record<string, string>> {
  const secrets = await reader.read((state) => {
    const listed = reader.list(state, collections);
    const hazard = !only && listed.find(({ name }) => HAZARDOUS.test(name));
    if (hazard) {
      const message = `The vault holds ${hazard.name}, which can change what code a program runs.`;
      throw new ClawdiaError(
        'FORBIDDEN',
        message,
        `Name the secrets that you want with --only. ${hazard.name} is passed only when named there.`,
      );
    }
    const names = new Set(only ?? listed.map(({ name }) => name));
    const byName = new Map<string, Located[]>();
    for (const entry of listed) byName.set(entry.name, [...(byName.get(entry.name) ?? []), entry]);
    return [...names].map((name) => reader.locate(byName.get(name) ?? [], name));
  });
  try {
    return Object.fromEntries(secrets.map(({ name, value }) => [name, asVariable(name, value)]));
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
