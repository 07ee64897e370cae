import { useEffect, useState } from 'react';
import { ClawdiaError } from '../../main/protocol/errors';
import { TIMES } from '../../main/protocol/limits';
import { timeAgo } from '../../main/protocol/text';
import type { SecretRow, VaultOverview } from '../../main/vault/reader/overview';
import { useAction, useNow } from '../hooks';
import { useHost } from '../host/host';
import { Field, usePaged } from '../parts/fields';
import { Problem } from '../parts/notice';
import { CancelOrSubmit, Dialog, Empty, Form } from '../parts/screen';
import { ImportButton } from './vault-import';

export function Secrets({ overview }: { overview: VaultOverview }) {
  const { app } = useHost();
  const [editing, setEditing] = useState<SecretRow | 'new'>();
  const writes = overview.isOwner && app !== undefined;
  const live = overview.secrets.filter(({ removed }) => !removed);
  const removed = overview.secrets.filter((secret) => secret.removed);
  const { rows, search, pager } = usePaged(
    live,
    'Search secrets',
    ({ name, collection }) => `${name} ${collection}`,
  );
  const row = (secret: SecretRow) => (
    <Secret
      key={`${secret.collection}/${secret.name}/${secret.versions[0]?.version}`}
      secret={secret}
      onEdit={writes ? () => setEditing(secret) : undefined}
    />
  );
  return (
    <>
      {writes && (
        <div className="row toolbar">
          <button type="button" className="primary" onClick={() => setEditing('new')}>
            Add a secret
          </button>
          <ImportButton collection="default" />
        </div>
      )}
      {search}
      {live.length === 0 && (
        <Empty title="No secrets yet">
          <p>
            {writes
              ? 'Import a .env file, or add one by hand.'
              : 'The owner adds them in the app, or with clawdia vault set.'}{' '}
            A machine gets them with <code>clawdia run -- COMMAND</code>.
          </p>
        </Empty>
      )}
      {rows.length > 0 && <ul className="panel list">{rows.map(row)}</ul>}
      {pager}
      {writes && removed.length > 0 && (
        <details>
          <summary>Removed ({removed.length})</summary>
          <ul className="panel list">{removed.map(row)}</ul>
        </details>
      )}
      {editing && (
        <SecretDialog
          secret={editing === 'new' ? undefined : editing}
          overview={overview}
          onClose={() => setEditing(undefined)}
        />
      )}
    </>
  );
}

function Secret({ secret, onEdit }: { secret: SecretRow; onEdit?(): void }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  const [value, setValue] = useState<string>();
  const [copied, setCopied] = useState(false);
  const now = useNow(30_000);
  useEffect(() => {
    const timer = value === undefined ? undefined : setTimeout(() => setValue(undefined), TIMES.reveal);
    return () => clearTimeout(timer);
  }, [value]);
  const {
    collection,
    name,
    removed,
    versions: [current],
  } = secret;
  const copy = () =>
    run(() =>
      host.copySecret(secret).then(() => {
        setCopied(true);
        setTimeout(() => setCopied(false), TIMES.clipboard);
      }),
    );
  return (
    <li className="stack tight">
      <div className="row">
        <div className="grow">
          <code className="name">{name}</code>
          <p className="quiet">
            {collection} ·{' '}
            {copied
              ? `copied, for ${TIMES.clipboard / 1000} seconds`
              : `changed ${timeAgo(current?.at ?? now, now)}`}
          </p>
        </div>
        <div className="buttons">
          {removed ? (
            <button
              type="button"
              disabled={busy}
              aria-label={`Restore ${name}`}
              onClick={() =>
                run(() =>
                  host.app?.('vault.restore', {
                    collection,
                    name,
                    version: current?.version ?? 0,
                    replaces: current?.version ?? 0,
                  }),
                )
              }
            >
              Restore
            </button>
          ) : (
            <>
              <button
                type="button"
                aria-label={`${value === undefined ? 'Reveal' : 'Hide'} ${name}`}
                onClick={() =>
                  value === undefined ? run(() => host.reveal(secret).then(setValue)) : setValue(undefined)
                }
              >
                {value === undefined ? 'Reveal' : 'Hide'}
              </button>
              <button type="button" aria-label={`Copy ${name}`} onClick={copy}>
                Copy
              </button>
              {onEdit && (
                <button type="button" aria-label={`Change ${name}`} onClick={onEdit}>
                  Change
                </button>
              )}
            </>
          )}
        </div>
      </div>
      {value !== undefined && <pre className="output">{value}</pre>}
      <Problem error={error} />
    </li>
  );
}

function SecretDialog({
  secret,
  overview,
  onClose,
}: {
  secret?: SecretRow;
  overview: VaultOverview;
  onClose(): void;
}) {
  const { app } = useHost();
  const { run, busy, error } = useAction();
  const replaces = secret?.versions[0]?.version ?? 0;
  const finish = (work: () => Promise<unknown> | undefined) =>
    run(async () => {
      await work();
      onClose();
    });
  const save = (field: (name: string) => string) => {
    const { collection, name } = secret ?? {
      collection: field('collection').trim(),
      name: field('name').trim(),
    };
    const known =
      secret ?? overview.secrets.find((other) => other.collection === collection && other.name === name);
    if (!secret && known && !known.removed)
      throw new ClawdiaError('CONFLICT', `There is already a ${name}.`, 'Use its Change button.');
    // A form hands over line ends as CRLF, whatever was typed.
    return app?.('vault.set', {
      collection,
      name,
      value: field('value').replaceAll('\r\n', '\n'),
      replaces: known?.versions[0]?.version ?? 0,
    });
  };
  return (
    <Dialog title={secret ? `Change ${secret.name}` : 'Add a secret'} onClose={onClose}>
      <Form onSubmit={(field) => finish(() => save(field))}>
        {!secret && <Field label="Name" name="name" placeholder="API_KEY" required />}
        <label className="field">
          <span>{secret ? 'New value' : 'Value'}</span>
          <textarea name="value" rows={3} spellCheck={false} required />
        </label>
        {!secret && (
          <Field
            label="Collection"
            name="collection"
            defaultValue="default"
            list="collections"
            required
            help="A machine reads only the collections that you grant it."
          />
        )}
        <datalist id="collections">
          {overview.collections.map((name) => (
            <option key={name} value={name} />
          ))}
        </datalist>
        {secret && secret.versions.length > 1 && (
          <details>
            <summary>Earlier values ({secret.versions.length - 1})</summary>
            <ul className="list">
              {secret.versions.slice(1).map(({ version, at }) => (
                <li key={version} className="row">
                  <span className="grow">
                    Version {version}, {new Date(at).toLocaleString()}
                  </span>
                  <button
                    type="button"
                    aria-label={`Restore version ${version}`}
                    onClick={() =>
                      finish(() =>
                        app?.('vault.restore', {
                          collection: secret.collection,
                          name: secret.name,
                          version,
                          replaces,
                        }),
                      )
                    }
                  >
                    Restore
                  </button>
                </li>
              ))}
            </ul>
          </details>
        )}
        <Problem error={error} />
        <div className="row">
          <div className="grow">
            {secret && (
              <button
                type="button"
                className="danger"
                disabled={busy}
                onClick={() =>
                  finish(() =>
                    app?.('vault.remove', { collection: secret.collection, name: secret.name, replaces }),
                  )
                }
              >
                Remove
              </button>
            )}
          </div>
          <CancelOrSubmit verb="Save" busy={busy} onCancel={onClose} />
        </div>
      </Form>
    </Dialog>
  );
}
