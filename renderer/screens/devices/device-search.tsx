import { useState } from 'react';
import { useMethod } from '../../data/queries';
import { Pager, Search } from '../../parts/fields';

const PAGE = 50;

/** One page of the gateway's devices, with the search box and the pager that go with it. */
export function useDevicePage() {
  const [query, setQuery] = useState({ search: '', offset: 0 });
  const { data, error, reload } = useMethod('devices.page', { ...query, limit: PAGE }, { keep: true });
  return {
    rows: data?.rows,
    error,
    reload,
    isSearched: query.search !== '',
    search: (
      <Search
        label="Search by name, id, address or tag"
        value={query.search}
        onChange={(search) => setQuery({ search, offset: 0 })}
      />
    ),
    pager: (
      <Pager
        offset={query.offset}
        size={PAGE}
        total={data?.total ?? 0}
        onChange={(offset) => setQuery({ ...query, offset })}
      />
    ),
  };
}
