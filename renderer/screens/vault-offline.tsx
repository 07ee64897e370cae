import { exactTime } from '../../main/protocol/duration';
import { DAY, HOUR, TIMES } from '../../main/protocol/limits';
import { useAction, useLoaded } from '../hooks';
import { type Host, useHost } from '../host/host';
import { Problem } from '../parts/notice';

const CHOICES = [0, 12 * HOUR, DAY, TIMES.usualOffline, 30 * DAY];

/** For how long each collection's readers keep working while the gateway is away. */
export function OfflineTimes({ app }: { app: NonNullable<Host['app']> }) {
  const { listen } = useHost();
  const { run, busy, error } = useAction();
  const times = useLoaded(() => app('vault.offlineTimes', {}), '', listen, /^vault\.changed$/);
  return (
    <>
      <p className="quiet">
        A machine that keeps a collection offline works while the gateway sleeps, from an encrypted copy.
        After a revoke it can use that copy until it reaches the gateway, so change all that it kept.
      </p>
      <Problem error={error ?? times.error} />
      <ul className="panel list">
        {times.data?.map(([collection, ms]) => (
          <li key={collection} className="row">
            <h2 className="grow">{collection}</h2>
            <select
              aria-label={`Keep ${collection} offline`}
              value={ms}
              disabled={busy}
              onChange={({ target }) =>
                run(() => app('vault.setOffline', { collection, ms: Number(target.value) }))
              }
            >
              {[...new Set([...CHOICES, ms])]
                .sort((a, b) => a - b)
                .map((choice) => (
                  <option key={choice} value={choice}>
                    {choice > 0 ? `Kept for ${exactTime(choice)}` : 'Not kept offline'}
                  </option>
                ))}
            </select>
          </li>
        ))}
      </ul>
    </>
  );
}
