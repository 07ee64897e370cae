import { Plus } from 'lucide-react';
import { useState } from 'react';
import { DAY, HOUR, TIMES } from '../../../main/protocol/limits';
import { halfOf, shownAs } from '../../../main/protocol/records/halves';
import { exactTime } from '../../../main/protocol/text/duration';
import { count } from '../../../main/protocol/text/text';
import type { VaultOverview } from '../../../main/vault/reader/overview';
import { useAction } from '../../data/action';
import { useAccess, useJoined, useOfflineTimes } from '../../data/vault';
import type { App } from '../../host/host';
import { Button } from '../../parts/button';
import { Choice, Field } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { CancelOrSubmit, Dialog, Form } from '../../parts/screen';
import { JoinOffer } from './protecting';

function offlineChoices(present = 0): [number, string][] {
  return [...new Set([0, 12 * HOUR, DAY, TIMES.usualOffline, 30 * DAY, present])]
    .sort((a, b) => a - b)
    .map((ms) => [ms, ms > 0 ? `Kept for ${exactTime(ms)}` : 'Not kept offline']);
}

export function Collections({ owner, overview }: { owner: App; overview: VaultOverview }) {
  const [times, { access }, { run, error }] = [useOfflineTimes(), useAccess(), useAction()];
  const [making, setMaking] = useState(false);
  const joined = useJoined();
  const about = (collection: string) => {
    const users = access?.usersOf(collection).length;
    return [
      count(
        overview.secrets.filter(
          (secret) => shownAs(secret.collection, joined) === collection && !secret.removed,
        ).length,
        'secret',
      ),
      access && `read by ${count(access.readersOf(collection).length, 'device')}`,
      users && `used by ${users}`,
    ]
      .filter(Boolean)
      .join(' · ');
  };
  return (
    <>
      <div className="row top">
        <p className="quiet grow">
          A machine is given whole collections. One that is kept offline works while the gateway sleeps, from
          an encrypted copy. After a revoke the machine can use that copy until it reaches the gateway, so
          change all that it kept.
        </p>
        <Button kind="primary" icon={Plus} onClick={() => setMaking(true)}>
          New collection
        </Button>
      </div>
      <Problem error={error} />
      <ul className="panel list">
        {overview.collections.map((collection) => (
          <li key={collection} className="row">
            <div className="grow">
              <h2>{collection}</h2>
              <p className="quiet">{about(collection)}</p>
            </div>
            {times && (
              <select
                aria-label={`Keep ${collection} offline`}
                value={times.get(collection) ?? 0}
                onChange={({ target: { value } }) =>
                  run(() => owner('vault.setOffline', { collection, ms: Number(value) }))
                }
              >
                {offlineChoices(times.get(collection)).map(([ms, text]) => (
                  <option key={ms} value={ms}>
                    {text}
                  </option>
                ))}
              </select>
            )}
          </li>
        ))}
      </ul>
      {overview.collections
        .filter((name) => overview.collections.includes(halfOf(name)))
        .map((name) => (
          <JoinOffer key={name} owner={owner} collection={name} />
        ))}
      {making && (
        <NewCollection owner={owner} canKeep={times !== undefined} onClose={() => setMaking(false)} />
      )}
    </>
  );
}

function NewCollection({ owner, canKeep, onClose }: { owner: App; canKeep: boolean; onClose(): void }) {
  const { run, busy, error } = useAction();
  return (
    <Dialog title="New collection" onClose={onClose}>
      <Form
        onSubmit={(field) =>
          run(() =>
            owner('vault.createCollection', {
              collection: field('name').trim(),
              offlineMs: Number(field('offline')),
            }).then(onClose),
          )
        }
      >
        <Field
          label="Name"
          name="name"
          placeholder="production"
          required
          help="No machine gets it until you say so, under Access."
        />
        {canKeep && <Choice label="While the gateway sleeps" name="offline" options={offlineChoices()} />}
        <Problem error={error} />
        <CancelOrSubmit verb="Make it" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}
