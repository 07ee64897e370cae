import { Download } from 'lucide-react';
import { useState } from 'react';
import { describeEntry } from '../../main/presentation/activity';
import { auditCsv } from '../../main/presentation/audit-csv';
import { distinctName } from '../../main/presentation/devices';
import { newestFirst } from '../../main/protocol/wire/paging';
import { useAction } from '../data/action';
import { useMethod } from '../data/queries';
import { useViewer } from '../data/viewer';
import { useHost } from '../host/host';
import { KeyUse } from '../parts/access/key-use';
import { ReadList } from '../parts/access/reads';
import { Button } from '../parts/button';
import { Search } from '../parts/fields';
import { Problem } from '../parts/notice';
import { Empty, Screen, Tabs } from '../parts/screen';
import { When } from '../parts/when';

const PAGE = 50;
const READS_PAGE = 400;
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

function download(name: string, text: string): void {
  const href = URL.createObjectURL(new Blob([`\ufeff${text}`], { type: 'text/csv' }));
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function Activity({ tab }: { tab?: string }) {
  const { seesReads, seesUse } = useViewer();
  const parts = [
    { place: 'activity', title: 'Decisions', shown: true, view: <Decisions /> },
    { place: 'activity/reads', title: 'Reads', shown: seesReads, view: <Reads /> },
    { place: 'activity/use', title: 'Use of keys', shown: seesUse, view: <KeyUse limit={PAGE} /> },
  ].filter(({ shown }) => shown);
  const part = parts.find(({ place }) => place === `activity/${tab}`) ?? parts[0];
  return (
    <Screen title="Activity">
      {parts.length > 1 && (
        <Tabs tabs={parts.map(({ place, title }) => [place, title])} current={part?.place ?? ''} />
      )}
      {part?.view}
    </Screen>
  );
}

/** Search and paging state for a log that is read newest first. `pages` is a stack of `before` cursors. */
function useLogSearch(size: number) {
  const [{ search, pages }, setView] = useState({ search: '', pages: [] as number[] });
  return {
    search,
    query: { search: search.trim() || undefined, limit: size + 1, before: pages.at(-1) },
    setSearch: (text: string) => setView({ search: text, pages: [] }),
    pager: (entries: { id: number }[]) =>
      (entries.length > size || pages.length > 0) && (
        <div className="buttons">
          <Button busy={pages.length === 0} onClick={() => setView({ search, pages: pages.slice(0, -1) })}>
            Newer
          </Button>
          <Button
            busy={entries.length <= size}
            onClick={() => setView({ search, pages: [...pages, entries[size - 1]?.id ?? 0] })}
          >
            Older
          </Button>
        </div>
      ),
  };
}

function Decisions() {
  const [host, { gateway }] = [useHost(), useViewer()];
  const exporting = useAction();
  const [kind, setKind] = useState('');
  const { search, query, setSearch, pager } = useLogSearch(PAGE);
  const action = kind ? `${kind}.` : undefined;
  const { data, error } = useMethod('audit.list', { ...query, action }, { keep: true });
  const entries = data?.entries ?? [];
  const exportAll = async () =>
    download(
      'clawdia-activity.csv',
      auditCsv(
        await newestFirst(Infinity, (page) =>
          host.call('audit.list', { search: query.search, action, ...page }),
        ),
      ),
    );
  return (
    <>
      <div className="row toolbar">
        <Search label="Search activity" value={search} onChange={setSearch} />
        <select
          aria-label="Kind of activity"
          value={kind}
          onChange={({ target }) => {
            setKind(target.value);
            setSearch(search);
          }}
        >
          {Object.entries(KINDS).map(([value, title]) => (
            <option key={value} value={value}>
              {title}
            </option>
          ))}
        </select>
        <Button icon={Download} busy={exporting.busy} onClick={() => exporting.run(exportAll)}>
          Export as CSV
        </Button>
      </div>
      <Problem error={error ?? exporting.error} />
      {data && entries.length === 0 && (
        <Empty title="Nothing matches">
          <p>Every decision is listed here, with who made it and how.</p>
        </Empty>
      )}
      {entries.length > 0 && (
        <ul className="panel list compact">
          {entries.slice(0, PAGE).map((entry) => {
            const isDevice = /^[0-9a-f]{64}$/.test(entry.subject) && entry.subjectName;
            const { what, how } = describeEntry(
              entry,
              isDevice
                ? distinctName(
                    { deviceId: entry.subject, displayName: entry.subjectName },
                    gateway?.reusedNames,
                  )
                : undefined,
            );
            return (
              <li key={entry.id} className="row top">
                <div className="grow">
                  <p>{what}</p>
                  <p className="quiet">{how}</p>
                </div>
                <When at={entry.at} />
              </li>
            );
          })}
        </ul>
      )}
      {pager(entries)}
    </>
  );
}

function Reads() {
  const { search, query, setSearch, pager } = useLogSearch(READS_PAGE);
  const { data, error } = useMethod('vault.accessLog', query, { keep: true });
  const entries = data?.entries ?? [];
  return (
    <>
      <Search label="Search by secret, collection or machine" value={search} onChange={setSearch} />
      <Problem error={error} />
      {data && entries.length === 0 && (
        <Empty title="No read matches">
          <p>Each time that a machine reads a secret, it is listed here.</p>
        </Empty>
      )}
      {entries.length > 0 && <ReadList reads={entries.slice(0, READS_PAGE)} className="panel list compact" />}
      {pager(entries)}
    </>
  );
}
