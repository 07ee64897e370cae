import { useState } from 'react';
import type { ResultOf } from '../../main/protocol/methods/table';
import { label, shortId, timeAgo } from '../../main/protocol/text';
import { DEFAULT_COLLECTION } from '../../main/protocol/vault';
import type { VaultOverview } from '../../main/vault/reader/overview';
import { useAction, useInbox, useLoaded, useMethod, useNow } from '../hooks';
import { type Host, useHost } from '../host/host';
import { type Access, AccessChoice } from '../parts/access-choice';
import { Command, ShortId } from '../parts/copy';
import { usePaged } from '../parts/fields';
import { Notice, Problem } from '../parts/notice';
import { CheckWords } from '../parts/pictures';
import { Dialog } from '../parts/screen';

type Row = ResultOf<'vault.recipients'>['recipients'][number];
type App = NonNullable<Host['app']>;

export function Recipients({ overview }: { overview?: VaultOverview }) {
  const host = useHost();
  const { data, error } = useMethod('vault.recipients', {}, /^vault\.changed$|^device\.pair\.changed$/);
  const app = overview?.isOwner ? host.app : undefined;
  const all = overview?.collections ?? [];
  const { rows, search, pager } = usePaged(
    data?.recipients ?? [],
    'Search recipients',
    (row) => `${row.displayName} ${row.pubkey} ${row.collections}`,
  );
  const active = data?.recipients.filter((row) => !row.revoked_at) ?? [];
  const isLast = (row: Row) =>
    (row.owner || row.kind === 'recovery') &&
    active.filter((other) => other.kind === row.kind && other.owner === row.owner).length === 1;
  return (
    <>
      <Problem error={error} />
      {app && active.some(({ vouched }) => vouched === false) && <Vouch app={app} />}
      {data?.waiting.slice(0, 20).map(({ deviceId, displayName, wanted }) => (
        <div key={deviceId} className="panel stack">
          <h2>
            <bdi>{label(displayName)}</bdi> is waiting for vault access
          </h2>
          {wanted.some((name) => name !== DEFAULT_COLLECTION) && (
            <p className="quiet">The gateway says that it was approved for {wanted.join(', ')}.</p>
          )}
          {app ? (
            <Grant
              app={app}
              deviceId={deviceId}
              name={label(displayName)}
              all={all}
              wanted={wanted.filter((name) => name === DEFAULT_COLLECTION)}
            />
          ) : (
            <Command text={`clawdia vault grant ${shortId(deviceId)}`} />
          )}
        </div>
      ))}
      {search}
      {rows.length > 0 && (
        <ul className="panel list">
          {rows.map((row) => (
            <Recipient
              key={`${row.pubkey}${row.revoked_at}`}
              row={row}
              all={all}
              cutOff={data?.cutOff.includes(row.pubkey)}
              app={row.revoked_at || isLast(row) ? undefined : app}
            />
          ))}
        </ul>
      )}
      {pager}
      {data && data.users.length > 0 && (
        <ul className="panel list">
          {data.users.map((user) => (
            <User key={user.deviceId} {...user} all={all} app={app} />
          ))}
        </ul>
      )}
      {app && data && data.without.length > 0 && (
        <details>
          <summary>Paired, with no access ({data.without.length})</summary>
          <ul className="panel list">
            {data.without.map(({ deviceId, displayName }) => (
              <li key={deviceId} className="row">
                <bdi className="grow">{label(displayName)}</bdi>
                <GrantButton app={app} deviceId={deviceId} name={label(displayName)} all={all} />
              </li>
            ))}
          </ul>
        </details>
      )}
    </>
  );
}

function User({
  deviceId,
  displayName,
  use,
  all,
  app,
}: ResultOf<'vault.recipients'>['users'][number] & { all: string[]; app?: App }) {
  const { run, busy, error } = useAction();
  const name = label(displayName);
  return (
    <li className="stack tight">
      <div className="row">
        <div className="grow">
          <h2>
            <bdi>{name}</bdi>
          </h2>
          <p className="quiet">Uses the keys in {use.join(', ')}, without reading them</p>
        </div>
        {app && (
          <div className="buttons">
            <GrantButton app={app} deviceId={deviceId} name={name} all={all} />
            <button
              type="button"
              className="danger"
              disabled={busy}
              aria-label={`End use by ${name}`}
              onClick={() => run(() => app('use.revoke', { deviceId }))}
            >
              End use
            </button>
          </div>
        )}
      </div>
      <Problem error={error} />
    </li>
  );
}

function Vouch({ app }: { app: App }) {
  const { run, busy, error } = useAction();
  const choose = (
    <button type="button" disabled={busy} onClick={() => run(() => app('vault.vouch', {}))}>
      Choose the key’s file…
    </button>
  );
  return (
    <>
      <Notice title="A recovery key has not vouched for this vault" action={choose}>
        Until it has, recovering on another machine also takes the owner’s fingerprint. To paste the key
        instead, run `clawdia vault vouch`.
      </Notice>
      <Problem error={error} />
    </>
  );
}

function standingOf({ revoked_at, owner, kind, collections }: Row, now: number): string {
  if (revoked_at) return `Revoked ${timeAgo(Date.parse(revoked_at), now)}`;
  if (owner) return 'Owner: reads and changes everything';
  return kind === 'recovery' ? 'Reads everything' : `Reads ${collections.join(', ') || 'nothing'}`;
}

function Recipient({ row, all, cutOff, app }: { row: Row; all: string[]; cutOff?: boolean; app?: App }) {
  const { run, busy, error } = useAction();
  const now = useNow(30_000);
  const name = label(row.displayName);
  const reads = cutOff ? 'Cut off, and waiting for the re-key' : standingOf(row, now);
  const lacking = all.filter((collection) => !row.collections.includes(collection));
  return (
    <li className="stack tight">
      <div className="row">
        <div className="grow">
          <h2>
            <bdi>{name}</bdi>
          </h2>
          <p className="quiet">
            {reads} · {row.lastUsedAtMs ? `last used ${timeAgo(row.lastUsedAtMs, now)}` : 'never used'} ·{' '}
            <ShortId id={row.pubkey} what={`the key of ${name}`} />
          </p>
          {row.added_at && (
            <p className="quiet">
              Added{' '}
              {row.addedByName && (
                <>
                  by <bdi>{label(row.addedByName)}</bdi>{' '}
                </>
              )}
              {timeAgo(Date.parse(row.added_at), now)}
            </p>
          )}
        </div>
        {app && (
          <div className="buttons">
            {row.device_id && lacking.length > 0 && (
              <GrantButton app={app} deviceId={row.device_id} name={name} all={lacking} />
            )}
            <button
              type="button"
              className="danger"
              disabled={busy}
              aria-label={`Revoke ${name}`}
              onClick={() => run(() => app('vault.revoke', { recipient: row.pubkey }))}
            >
              Revoke
            </button>
          </div>
        )}
      </div>
      <Problem error={error} />
    </li>
  );
}

interface GrantProps {
  app: App;
  deviceId: string;
  name: string;
  all: string[];
}

function GrantButton(props: GrantProps) {
  const [open, setOpen] = useState(false);
  return (
    <>
      <button type="button" aria-label={`Grant ${props.name} more`} onClick={() => setOpen(true)}>
        Grant…
      </button>
      {open && (
        <Dialog title={`Grant ${props.name} access`} onClose={() => setOpen(false)}>
          <Grant {...props} wanted={props.all.slice(0, 1)} onClose={() => setOpen(false)} />
        </Dialog>
      )}
    </>
  );
}

function Grant({
  app,
  deviceId,
  name,
  all,
  wanted,
  onClose,
}: GrantProps & { wanted: string[]; onClose?(): void }) {
  const { listen } = useHost();
  const { run, busy, error } = useAction();
  const [chosen, setChosen] = useState<Access>({ collections: wanted, use: [] });
  const canUse = useInbox().data?.canUse ?? false;
  const { data: checkWords = '' } = useLoaded(
    () => app('vault.checkWords', { deviceId }),
    deviceId,
    listen,
    /^device\.pair\.changed$/,
  );
  return (
    <div className="stack">
      <div>
        <p className="quiet">
          Go on only if it shows the same words. A machine prints them with <code>clawdia identity</code>.
        </p>
        <CheckWords words={checkWords} />
      </div>
      <Problem error={error} />
      <div className="row decide">
        <div className="grow">
          <AccessChoice
            legend="Its access to secrets"
            all={all}
            chosen={chosen}
            canUse={canUse}
            onChange={setChosen}
          />
        </div>
        {onClose && (
          <button type="button" onClick={onClose}>
            Cancel
          </button>
        )}
        <button
          type="button"
          className="primary"
          aria-label={`Grant ${name}`}
          disabled={busy || !checkWords || chosen.collections.length + chosen.use.length === 0}
          onClick={() => run(() => app('vault.grant', { deviceId, ...chosen, checkWords }).then(onClose))}
        >
          Grant
        </button>
      </div>
    </div>
  );
}
