export interface Protection {
  to: string;
  names: string[];
  alreadyThere: string[];
  withHistory: string[];
  redirected: { name: string; variable: string }[];
  readers: { displayName: string; fetched: string[]; keepsReading: boolean }[];
}

/** What protecting keys does, and what it cannot undo, a sentence at a time. */
export function describeProtection({
  to,
  names,
  readers,
  alreadyThere,
  withHistory,
  redirected,
}: Protection): string[] {
  const machines = (all: Protection['readers']) => all.map(({ displayName }) => displayName).join(', ');
  const users = readers.filter(({ keepsReading }) => !keepsReading);
  const keeping = readers.filter(({ keepsReading }) => keepsReading);
  const untouched = readers.filter(({ fetched }) => fetched.length === 0);
  return [
    `${names.join(', ')} will move to the collection "${to}", and be sent only to ${names.length === 1 ? 'its provider' : 'their providers'}.`,
    withHistory.length > 0 && `The earlier versions of ${withHistory.join(', ')} are deleted.`,
    users.length > 0 &&
      `${machines(users)} will use them without reading them, which needs this gateway to be awake.`,
    users.length > 0 && alreadyThere.length > 0 && `That also gives the use of ${alreadyThere.join(', ')}.`,
    keeping.length > 0 && `${machines(keeping)} can read "${to}", and so will go on reading them.`,
    ...readers
      .filter(({ fetched }) => fetched.length > 0)
      .map(
        ({ displayName, fetched }) =>
          `${displayName} has already read ${fetched.join(', ')}. Get a new value to be sure that it holds none.`,
      ),
    untouched.length > 0 &&
      `${machines(untouched)} could have read them, and by the gateway’s log did not. A revoke will still list them until they have new values.`,
    readers.length === 0 && 'No other machine can read them now.',
    ...redirected.map(describeRedirected),
  ].filter((line) => typeof line === 'string');
}

export function describeRedirected({ name, variable }: Protection['redirected'][number]): string {
  return `${name} stays as it is, because ${variable} says where it is sent. Move it, and bind it to that address yourself.`;
}
