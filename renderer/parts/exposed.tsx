import type { Exposure } from '../../main/protocol/methods/vault';
import { count } from '../../main/protocol/text';
import { useAction, useMethod } from '../hooks';
import { useHost } from '../host/host';
import { Notice, Problem } from './notice';

const SHOWN = 8;
const MARKS = [
  ['not-secret', 'Not a secret'],
  ['changed', 'Changed at its source'],
] as const;

function whoKnows(readers: Exposure['exposedTo']): string {
  const group = (verb: string, fetched: boolean) => {
    const names = readers
      .filter((reader) => reader.fetched === fetched)
      .map(({ displayName }) => displayName);
    return names.length > 0 ? [`${verb} by ${names.join(', ')}`] : [];
  };
  return [...group('fetched', true), ...group('readable', false)].join('; ');
}

/** The secrets that a revoked device could read, until each has been changed. */
export function Exposed() {
  const { app } = useHost();
  const { run, busy, error } = useAction();
  const secrets =
    useMethod('vault.exposed', {}, /^vault\.changed$|^device\.pair\.changed$/).data?.secrets ?? [];
  if (secrets.length === 0) return null;
  const fetchedFirst = [...secrets].sort(
    (a, b) =>
      Number(b.exposedTo.some(({ fetched }) => fetched)) - Number(a.exposedTo.some(({ fetched }) => fetched)),
  );
  return (
    <Notice
      tone="warning"
      title={`Change ${count(secrets.length, 'secret')} that a revoked device could read`}
    >
      <p>
        A new key cannot make a machine forget. Get new values from where they were issued, and store them
        here.
      </p>
      <ul>
        {fetchedFirst.slice(0, SHOWN).map(({ collection, name, exposedTo }) => (
          <li key={`${collection}/${name}`}>
            <code>{name}</code> {whoKnows(exposedTo)}
            {app &&
              MARKS.map(([mark, text]) => (
                <button
                  key={mark}
                  type="button"
                  className="link mark"
                  disabled={busy}
                  aria-label={`${text}: ${name}`}
                  onClick={() => run(() => app('vault.mark', { collection, name, mark }))}
                >
                  {text}
                </button>
              ))}
          </li>
        ))}
        {secrets.length > SHOWN && (
          <li>
            and {secrets.length - SHOWN} more, which <code>clawdia vault exposed</code> lists
          </li>
        )}
      </ul>
      <Problem error={error} />
    </Notice>
  );
}
