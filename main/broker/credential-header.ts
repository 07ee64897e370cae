// A key replaces a placeholder only where that is a header's whole credential, so a machine cannot have it sent
// inside text of its own.

/**
 * Returns a header's value with the placeholder replaced by the key, or undefined unless the placeholder is
 * the whole credential: alone, after a scheme, or as the user or password of Basic authentication. If a key
 * were part of a longer value, a provider could be led to echo it in a form that masking would not recognise.
 */
export function withKey(value: string, placeholder: string, key: string): string | undefined {
  return withKeys(value, [{ placeholder, key }]);
}

/**
 * As `withKey`, for several keys in one pass. A machine chooses its placeholders, so if a second pass read a
 * value that held a key already, the machine could test a guess at a part of that key, or replace it.
 */
export function withKeys(value: string, keys: { placeholder: string; key: string }[]): string | undefined {
  const keyFor = (text: string) => keys.find(({ placeholder }) => placeholder === text)?.key;
  const [, scheme = '', credential = ''] = /^([A-Za-z][\w-]{0,31} +)?(\S+)$/.exec(value) ?? [];
  if (!/^basic /i.test(scheme)) {
    const key = keyFor(credential);
    return key === undefined ? undefined : scheme + key;
  }
  const [user = '', password] = Buffer.from(credential, 'base64').toString('latin1').split(/:(.*)/s);
  if (password === undefined || (keyFor(user) ?? keyFor(password)) === undefined) return undefined;
  const login = [user, password].map((half) => keyFor(half) ?? half).join(':');
  return scheme + Buffer.from(login, 'latin1').toString('base64');
}

/**
 * True if a header's value contains the placeholder, plainly or inside Basic credentials, whether or not
 * `withKey` could replace it.
 */
export function mentions(value: string, placeholder: string): boolean {
  return (
    value.includes(placeholder) ||
    (/^basic /i.test(value) && Buffer.from(value.slice(6), 'base64').includes(placeholder))
  );
}
