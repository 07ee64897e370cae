import type { Api } from '../../protocol/methods/table';
import { fetchersOf } from '../../vault/exposure';
import type { FetchesOf } from '../../vault/owner/protection/sight';

/** Asks the gateway's access log which devices have fetched which secrets. */
export function fetchersAt(gateway: Api): FetchesOf {
  return (places) =>
    fetchersOf(
      places,
      async (collection, names) => (await gateway.call('vault.fetchedBy', { collection, names })).fetches,
    );
}
