import { useState } from 'react';
import { newestFirst } from '../../main/protocol/paging';
import { label } from '../../main/protocol/text';
import { type AuditEntry, auditCsv } from '../../main/protocol/views';
import { useAction, useMethod } from '../hooks';
import { useHost } from '../host/host';
import { Search } from '../parts/fields';
import { KeyUse } from '../parts/key-use';
import { Problem } from '../parts/notice';
import { Empty, Screen, Tabs } from '../parts/screen';

const PAGE = 50;
const KINDS = {
  '': 'Everything',
  device: 'Devices',
  node: 'Nodes',
  vault: 'Vault',
  session: 'Sessions',
  invite: 'Invites',
  browser: 'Browsers',
  token: 'Tokens',
  settings: 'Settings',
  gateway: 'Gateway',
};

/** `%` is the subject. */
const SENTENCES: Record<string, string> = {
  'device.approved': 'Admitted %',
  'device.rejected': 'Rejected %',
  'device.revoked': 'Revoked %',
  'device.renamed': 'Renamed a device to %',
  'token.rotated': 'Replaced the token of %',
  'token.revoked': 'Withdrew a role from %',
  'node.approved': 'Approved what % offers',
  'node.rejected': 'Refused what % offers',
  'node.removed': 'Removed the node %',
  'node.renamed': 'Renamed a node to %',
  'node.invoked': 'Sent a command to %',
  'node.store-repaired': 'Repaired the list of nodes',
  'invite.created': 'Made a new %',
  'invite.cancelled': 'Cancelled an open %',
  'browser.signed-in': 'Signed in %',
  'browser.passkey-added': 'Added a passkey for %',
  'vault.created': 'Made the collection %',
  'vault.set': 'Stored %',
  'vault.removed': 'Removed %',
  'vault.granted': 'Gave % vault access',
  'vault.revoked': 'Took vault access from %',
  'vault.bound': 'Chose where % may be sent',
  'vault.unbound': 'Let % be sent nowhere',
  'vault.use-granted': 'Let % use keys',
  'vault.use-revoked': 'Took the use of keys from %',
  'vault.use-capped': 'Capped the requests of %',
  'vault.use-paused': 'Paused the use of keys by %',
  'vault.use-resumed': 'Let % use keys again',
  'device.tunnel-kept': 'Began to reach % over SSH',
  'device.tunnel-dropped': 'Stopped reaching % over SSH',
  'device.cloned': 'Saw two machines using the keys of %',
  'vault.vouched': 'Had a recovery key vouch for the vault',
  'vault.documents-signed': 'Signed the vault’s notes: %',
  'vault.rekeyed': 'Gave the collection % a new key',
  'vault.access-asked': '% asked for vault access',
  'session.started': 'Started a session on %',
  'session.cancelled': 'Stopped a session on %',
  'settings.changed': 'Changed the setting %',
  'gateway.key-rotated': 'Voided every token',
  'gateway.restored': 'Restored the backup of %',
  'gateway.backup-begun': 'Began a backup to %',
};

function sentenceOf({ action, subject, subjectName }: AuditEntry): string {
  return label(
    (SENTENCES[action] ?? `${action}: %`).replace('%', () => subjectName || subject),
    200,
  );
}

function download(name: string, text: string): void {
  const href = URL.createObjectURL(new Blob([`\ufeff${text}`], { type: 'text/csv' }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const TABS: [string, string][] = [
  ['activity', 'Decisions'],
  ['activity/use', 'Use of keys'],
];

export function Activity({ tab, hasUse }: { tab?: string; hasUse: boolean }) {
  if (tab !== 'use' || !hasUse) return <Decisions hasUse={hasUse} />;
  return (
    <Screen title="Activity">
      <Tabs tabs={TABS} current="activity/use" />
      <KeyUse limit={PAGE} />
    </Screen>
  );
}

function Decisions({ hasUse }: { hasUse: boolean }) {
  const host = useHost();
  const exporting = useAction();
  const [view, setView] = useState({ action: '', search: '', pages: [] as number[] });
  const filter = { action: view.action ? `${view.action}.` : undefined, search: view.search || undefined };
  const { data, error } = useMethod(
    'audit.list',
    { ...filter, limit: PAGE + 1, before: view.pages.at(-1) },
    /^audit\.changed$/,
  );
  const entries = data?.entries.slice(0, PAGE) ?? [];
  const hasOlder = (data?.entries.length ?? 0) > PAGE;
  const exportAll = async () =>
    download(
      'clawdia-activity.csv',
      auditCsv(await newestFirst(Infinity, (page) => host.call('audit.list', { ...filter, ...page }))),
    );
  return (
    <Screen
      title="Activity"
      action={
        <button type="button" disabled={exporting.busy} onClick={() => exporting.run(exportAll)}>
          Export as CSV
        </button>
      }
    >
      {hasUse && <Tabs tabs={TABS} current="activity" />}
      <div className="row fields">
        <Search
          label="Search activity"
          value={view.search}
          onChange={(search) => setView({ ...view, search, pages: [] })}
        />
        <select
          aria-label="Kind of activity"
          value={view.action}
          onChange={({ target }) => setView({ ...view, action: target.value, pages: [] })}
        >
          {Object.entries(KINDS).map(([value, title]) => (
            <option key={value} value={value}>
              {title}
            </option>
          ))}
        </select>
      </div>
      <Problem error={error ?? exporting.error} />
      {data && entries.length === 0 && (
        <Empty title="Nothing matches">
          <p>Every decision is listed here, with who made it and how.</p>
        </Empty>
      )}
      {entries.length > 0 && (
        <ul className="panel list">
          {entries.map((entry) => (
            <li key={entry.id} className="row top">
              <div className="grow">
                <p>{sentenceOf(entry)}</p>
                <p className="quiet">
                  {label(
                    `By ${entry.actor}, through ${entry.via}${entry.detail && ` · ${entry.detail}`}`,
                    300,
                  )}
                </p>
              </div>
              <time className="quiet" dateTime={new Date(entry.at).toISOString()}>
                {new Date(entry.at).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' })}
              </time>
            </li>
          ))}
        </ul>
      )}
      {(hasOlder || view.pages.length > 0) && (
        <div className="buttons">
          <button
            type="button"
            disabled={view.pages.length === 0}
            onClick={() => setView({ ...view, pages: view.pages.slice(0, -1) })}
          >
            Newer
          </button>
          <button
            type="button"
            disabled={!hasOlder}
            onClick={() => setView({ ...view, pages: [...view.pages, entries.at(-1)?.id ?? 0] })}
          >
            Older
          </button>
        </div>
      )}
    </Screen>
  );
}
