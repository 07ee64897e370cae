/**
 * A header's value with the key in the placeholder's place. It is undefined unless the placeholder is the whole
 * credential: alone, after a scheme, or as one half of Basic. A provider could be led to repeat a key that is part
 * of something longer, in a form that would not be recognised.
 */
export function withKey(value: string, placeholder: string, key: string): string | undefined {
  const [, scheme = '', credential = ''] = /^([A-Za-z][\w-]{0,31} +)?(\S+)$/.exec(value) ?? [];
  if (!/^basic /i.test(scheme)) return credential === placeholder ? scheme + key : undefined;
  const [user, password] = Buffer.from(credential, 'base64').toString('latin1').split(/:(.*)/s);
  if (password === undefined || (user !== placeholder && password !== placeholder)) return undefined;
  const login = [user, password].map((half) => (half === placeholder ? key : half)).join(':');
  return scheme + Buffer.from(login, 'latin1').toString('base64');
}

/** True where a header has the placeholder in any form, whether or not it could be replaced. */
export function mentions(value: string, placeholder: string): boolean {
  return (
    value.includes(placeholder) ||
    (/^basic /i.test(value) && Buffer.from(value.slice(6), 'base64').includes(placeholder))
  );
}
