// The list of secrets, beside the one that is open.

import { useVirtualizer } from '@tanstack/react-virtual';
import { ShieldCheck, TriangleAlert } from 'lucide-react';
import { useEffect, useMemo, useRef, useState } from 'react';
import { shownAs } from '../../../main/protocol/records/halves';
import { DEFAULT_COLLECTION } from '../../../main/protocol/records/vault';
import { count } from '../../../main/protocol/text/text';
import type { SecretRow, VaultOverview } from '../../../main/vault/reader/overview';
import { goTo } from '../../data/place';
import { useExposed, useJoined, useOwner, useStandings } from '../../data/vault';
import { Search } from '../../parts/fields';
import { Empty } from '../../parts/screen';
import { keyOf, placeOfSecret } from './place';
import { SecretDetail } from './secret-detail';
import { NewSecret } from './secret-dialogs';
import { Selection } from './selection';

const ROW_PIXELS = 48;
/** The filter value for removed secrets. It cannot clash with a collection's name. */
const REMOVED = '(removed)';

export function Secrets({
  overview,
  selected,
  adding,
}: {
  overview: VaultOverview;
  selected?: string;
  adding: boolean;
}) {
  const [owner, joined] = [useOwner(), useJoined()];
  const [search, setSearch] = useState('');
  const [filter, setFilter] = useState('');
  const [ticked, setTicked] = useState<ReadonlySet<string>>(new Set());
  const rows = useMemo(() => {
    const wanted = search.trim().toLowerCase();
    return overview.secrets.filter(
      ({ collection, name, removed }) =>
        (filter === REMOVED ? removed : !removed && (!filter || shownAs(collection, joined) === filter)) &&
        name.toLowerCase().includes(wanted),
    );
  }, [overview, search, filter, joined]);
  const chosen = ticked.size > 0 ? rows.filter((secret) => ticked.has(keyOf(secret))) : [];
  const open = selected ? overview.secrets.find((secret) => keyOf(secret) === selected) : undefined;
  const dialog = adding && owner && (
    <NewSecret
      owner={owner}
      overview={overview}
      collection={overview.collections.includes(filter) ? filter : DEFAULT_COLLECTION}
      onClose={(made) => goTo(made ? placeOfSecret(made) : 'vault')}
    />
  );
  if (overview.secrets.length === 0)
    return (
      <Empty title="No secrets yet">
        <p>
          {owner ? 'Import a .env file, or add one by hand.' : 'The owner adds them in the app.'} A machine
          gets them with <code>clawdia run -- COMMAND</code>.
        </p>
        {dialog}
      </Empty>
    );
  return (
    <div className={`panel split ${open ? 'has-detail' : ''}`}>
      <section className="split-list" aria-label="Secrets">
        <div className="row toolbar nowrap">
          <Search label="Search secrets" value={search} onChange={setSearch} />
          <select
            aria-label="Show the collection"
            value={filter}
            onChange={({ target }) => setFilter(target.value)}
          >
            <option value="">All</option>
            {overview.collections.map((name) => (
              <option key={name}>{name}</option>
            ))}
            {owner && <option value={REMOVED}>Removed</option>}
          </select>
        </div>
        <div className="row nowrap summary">
          {owner && (
            <input
              type="checkbox"
              aria-label="Select all"
              checked={chosen.length > 0 && chosen.length === rows.length}
              onChange={({ target }) => setTicked(new Set(target.checked ? rows.map(keyOf) : []))}
            />
          )}
          <span className="grow quiet">
            {chosen.length > 0
              ? `${chosen.length.toLocaleString('en')} selected`
              : count(rows.length, 'secret')}
          </span>
          {owner && chosen.length > 0 && (
            <Selection
              owner={owner}
              secrets={chosen}
              collections={overview.collections}
              onDone={() => setTicked(new Set())}
            />
          )}
        </div>
        <List rows={rows} selected={selected} ticked={owner && ticked} onTick={setTicked} />
      </section>
      <section className="split-detail" aria-label="The open secret">
        {open ? (
          <SecretDetail key={selected} secret={open} collections={overview.collections} />
        ) : (
          <p className="quiet hint">Choose a secret to see its value, its readers and its history.</p>
        )}
      </section>
      {dialog}
    </div>
  );
}

interface ListProps {
  rows: SecretRow[];
  selected?: string;
  /** Absent for a viewer who can change nothing. */
  ticked?: ReadonlySet<string>;
  onTick(ticked: Set<string>): void;
}

/** Only the rows in view are drawn. */
function List({ rows, selected, ticked, onTick }: ListProps) {
  const scroller = useRef<HTMLDivElement>(null);
  const lastTicked = useRef<SecretRow>(undefined);
  const [exposures, standings, joined] = [useExposed(), useStandings(), useJoined()];
  const exposed = useMemo(() => new Set(exposures?.map(keyOf)), [exposures]);
  const shielded = useMemo(
    () => new Set(standings?.filter(({ isProtected }) => isProtected).map(keyOf)),
    [standings],
  );
  const view = useVirtualizer({
    count: rows.length,
    getScrollElement: () => scroller.current,
    estimateSize: () => ROW_PIXELS,
    overscan: 12,
  });
  const at = selected ? rows.findIndex((secret) => keyOf(secret) === selected) : -1;
  useEffect(() => {
    if (at >= 0) view.scrollToIndex(at);
  }, [at, view]);

  /** Ticks or unticks a row or, with Shift, the whole range from the last row clicked. */
  const tick = (secret: SecretRow, on: boolean, withShift: boolean) => {
    const ends = [secret, (withShift && lastTicked.current) || secret]
      .map((one) => rows.indexOf(one))
      .filter((index) => index >= 0);
    const next = new Set(ticked);
    for (const one of rows.slice(Math.min(...ends), Math.max(...ends) + 1))
      on ? next.add(keyOf(one)) : next.delete(keyOf(one));
    lastTicked.current = secret;
    onTick(next);
  };
  return (
    <div className="scroller" ref={scroller}>
      {rows.length === 0 && <p className="quiet hint">No secret matches.</p>}
      <ul style={{ height: view.getTotalSize() }}>
        {view.getVirtualItems().flatMap(({ index, start }) => {
          const secret = rows[index];
          if (!secret) return [];
          const key = keyOf(secret);
          return (
            <li
              key={key}
              style={{ top: start, height: ROW_PIXELS }}
              className={key === selected ? 'current' : undefined}
              aria-setsize={rows.length}
              aria-posinset={index + 1}
            >
              {ticked && (
                <input
                  type="checkbox"
                  aria-label={`Select ${secret.name}`}
                  checked={ticked.has(key)}
                  onChange={({ target, nativeEvent }) =>
                    tick(secret, target.checked, (nativeEvent as MouseEvent).shiftKey)
                  }
                />
              )}
              <a href={`#${placeOfSecret(secret)}`} aria-current={key === selected || undefined}>
                <span className="grow">
                  <code className="one-line">{secret.name}</code>
                  <small>{shownAs(secret.collection, joined)}</small>
                </span>
                {shielded.has(key) && <ShieldCheck role="img" aria-label="Protected" />}
                {exposed.has(key) && (
                  <span className="mark warning with-icon">
                    <TriangleAlert aria-hidden />
                    Change
                  </span>
                )}
              </a>
            </li>
          );
        })}
      </ul>
    </div>
  );
}
