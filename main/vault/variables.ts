// What a secret's name means once it is an environment variable.
import { addTo } from '../protocol/text/groups';
import { liveVersions, type VaultState } from './state';

/** Variables that make a loader, a shell or a runtime run code that they name. */
const LOADS_CODE = [
  /^(PATH|HOME|SHELL|LD_(PRELOAD|AUDIT|LIBRARY_PATH)|DYLD_(INSERT_LIBRARIES|\w+_PATH)|GCONV_PATH)$/,
  /^(BASH_ENV|BASH_FUNC_.*|SHELLOPTS|BASHOPTS|ZDOTDIR|PS4|PROMPT_COMMAND)$/,
  /^(NODE_(OPTIONS|PATH)|ELECTRON_RUN_AS_NODE|PYTHON(PATH|HOME|STARTUP|WARNINGS)|PERL5?(LIB|OPT|DB)|RUBY(LIB|OPT))$/,
  /^(_?JAVA_(TOOL_)?OPTIONS|JDK_JAVA_OPTIONS|CLASSPATH|OPENSSL_(CONF|MODULES|ENGINES)|SSH_ASKPASS)$/,
  /^(GIT_(SSH|SSH_COMMAND|ASKPASS|EXEC_PATH|EXTERNAL_DIFF|CONFIG(_.*)?)|CLAWDIA_(STATE_DIR|SSH_CONFIG))$/,
  /^(GIT_(EDITOR|SEQUENCE_EDITOR|PAGER|PROXY_COMMAND|TEMPLATE_DIR)|EDITOR|VISUAL|(MAN)?PAGER|LESS(OPEN|CLOSE)|SUDO_ASKPASS)$/,
  /^(XDG_CONFIG_(HOME|DIRS)|PYTHON(USERBASE|BREAKPOINT)|NODE_REPL_EXTERNAL_MODULE|LUA_(INIT|C?PATH)(_\d_\d)?)$/,
  /^(DOTNET_STARTUP_HOOKS|PHPRC|PHP_INI_SCAN_DIR|GEM_(HOME|PATH)|BUNDLE_GEMFILE|RUSTC(_WRAPPER)?|GOFLAGS)$/,
  /^npm_config_(script.shell|node.options|userconfig|globalconfig|git|shell)$/i,
];

/**
 * True if this variable can make a program load code. `ENV` is judged by its value: an interactive `sh` runs
 * the file that it names, but it usually holds a plain word such as `production`.
 */
export function loadsCode(name: string, value?: Uint8Array): boolean {
  if (name === 'ENV') return value !== undefined && !/^[\w.-]*$/.test(new TextDecoder().decode(value));
  return LOADS_CODE.some((pattern) => pattern.test(name));
}

export const CHOOSE_COLLECTION =
  'Name the collections with --collection, where the later wins, or save that order with `clawdia settings collectionOrder A,B`.';

/** Maps each name that is in more than one of these collections to the collections that have it. */
export function sharedNames(state: VaultState, collections: string[]): Map<string, string[]> {
  const places = new Map<string, string[]>();
  for (const collection of new Set(collections)) {
    const content = state.collections.get(collection);
    for (const { name } of content ? liveVersions(content) : []) addTo(places, name, collection);
  }
  return new Map([...places].filter(([, where]) => where.length > 1));
}

/** Warns a user who has just let one machine read these collections of any names that they share. */
export function sharedNamesWarning(state: VaultState, collections: string[]): string | undefined {
  const names = [...sharedNames(state, collections).keys()];
  if (names.length === 0) return undefined;
  const listed = `${names.slice(0, 5).join(', ')}${names.length > 5 ? ` and ${names.length - 5} more` : ''}`;
  return `More than one of its collections has ${listed}, so a plain \`clawdia run\` stops there. ${CHOOSE_COLLECTION}`;
}
