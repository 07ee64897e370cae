// How Docker Compose and python-dotenv read a value, where that can differ from dotenv.

export const DIALECTS = ['dotenv', 'compose', 'python'] as const;
export type Dialect = (typeof DIALECTS)[number];

/** The values that the file has set so far. The importing shell's own variables are never looked at. */
type Earlier = Map<string, string>;

/** Thrown when a value refers to a variable that is not set. */
class Unresolved extends Error {}

const ESCAPES: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/**
 * Parses a value as the dialect would. `written` is all the text after the `=`. Returns undefined if the
 * value refers to a variable that the file has not set.
 */
export function readAs(
  dialect: Exclude<Dialect, 'dotenv'>,
  written: string,
  earlier: Earlier,
): string | undefined {
  const text = written.trimStart();
  const [, quote = '', inside = ''] = /^(["'])((?:\\[\s\S]|(?!\1)[^\\])*)\1/.exec(text) ?? [];
  const body = quote ? inside : written.replace(/\s#[\s\S]*/, '').trim();
  try {
    return dialect === 'python' ? asPython(quote, body, earlier) : asCompose(quote, body, earlier);
  } catch (error) {
    if (error instanceof Unresolved) return undefined;
    throw error;
  }
}

function unresolved(): never {
  throw new Unresolved();
}

/** python-dotenv expands `${NAME}` inside any kind of quotes, and leaves `$NAME` alone. */
function asPython(quote: string, body: string, earlier: Earlier): string {
  const escaped = quote === '"' ? /\\([\\'"abfnrtv])/g : /\\([\\'])/g;
  const plain = quote ? body.replace(escaped, (_, letter: string) => ESCAPES[letter] ?? letter) : body;
  return plain.replace(
    /\$\{([^}:]*)(?::-([^}]*))?\}/g,
    (_, name: string, fallback?: string) => earlier.get(name) ?? fallback ?? unresolved(),
  );
}

function asCompose(quote: string, body: string, earlier: Earlier): string {
  if (quote === "'") return body.replaceAll("\\'", "'");
  const decode = (_: string, letter: string) => (letter === '$' ? '$$' : (ESCAPES[letter] ?? letter));
  return interpolate(quote ? body.replace(/\\([\\"$abfnrtv])/g, decode) : body, earlier);
}

/** Matches a Compose variable reference. Its default value may hold one nested level of `${…}`. */
const REFERENCE = /\$(?:\$|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)(?:(:?)([-+?])((?:[^{}]|\{[^{}]*\})*))?\}|\{)/g;

function interpolate(text: string, earlier: Earlier): string {
  return text.replace(
    REFERENCE,
    (whole, bare?: string, braced?: string, colon?: string, operator?: string, rest = '') => {
      if (whole === '$$') return '$';
      const value = earlier.get(bare ?? braced ?? unresolved());
      const given = colon && value === '' ? undefined : value;
      if (operator === '+') return given === undefined ? '' : interpolate(rest, earlier);
      return given ?? (operator === '-' ? interpolate(rest, earlier) : unresolved());
    },
  );
}
