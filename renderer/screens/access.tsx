// Who can read what: one grid of machines by collections.

import { levelIn } from '../../main/protocol/records/access';
import { shownAs } from '../../main/protocol/records/halves';
import type { DeviceRow } from '../../main/protocol/records/views';
import { exactTime } from '../../main/protocol/text/duration';
import { count } from '../../main/protocol/text/text';
import { useAction } from '../data/action';
import { useAccess, useJoined, useOfflineTimes, useOverview, useOwner } from '../data/vault';
import { useViewer } from '../data/viewer';
import { AccessCell } from '../parts/access/access-cell';
import { Button, LinkButton } from '../parts/button';
import { DeviceIcon } from '../parts/device-icon';
import { Problem } from '../parts/notice';
import { Screen } from '../parts/screen';
import { useDevicePage } from './devices/device-search';

type Known = NonNullable<ReturnType<typeof useAccess>['access']>;

const MEANINGS = [
  [
    'use',
    'Use',
    'A placeholder for each protected key, and no plain secret. Using a key gives a machine nothing to keep.',
  ],
  [
    'read',
    'Read',
    'The plain secrets too. After a revoke, change what it fetched, or all that it kept offline.',
  ],
];

/** Sorts by name and not by presence, so that a row does not move under the pointer on a connect. */
function byName(a: DeviceRow, b: DeviceRow): number {
  return (
    Number(b.local) - Number(a.local) ||
    a.displayName.localeCompare(b.displayName) ||
    a.deviceId.localeCompare(b.deviceId)
  );
}

export function Access() {
  const { access, error } = useAccess();
  const { rows = [], error: listError, search, pager } = useDevicePage();
  const [overview, times, owner] = [useOverview().data, useOfflineTimes(), useOwner()];
  const joined = useJoined();
  const about = (collection: string) => {
    const size =
      overview?.collections.includes(collection) &&
      count(
        overview.secrets.filter(
          (one) => [one.collection, shownAs(one.collection, joined)].includes(collection) && !one.removed,
        ).length,
        'secret',
      );
    const ms = times?.get(collection);
    return [size, ms && `${exactTime(ms)} offline`]
      .filter(Boolean)
      .map((text) => <small key={String(text)}>{text}</small>);
  };
  return (
    <Screen
      title="Who can read what"
      action={owner && <LinkButton to="vault/collections">Collections</LinkButton>}
    >
      <Problem error={error ?? listError} />
      {search}
      {access && (
        // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it.
        <section className="panel grid" aria-label="Machines by collections" tabIndex={0}>
          <table>
            <thead>
              <tr>
                <th scope="col">Machine</th>
                {access.collections.map((collection) => (
                  <th key={collection} scope="col">
                    {collection}
                    {about(collection)}
                  </th>
                ))}
              </tr>
            </thead>
            <tbody>
              {rows
                .filter(({ vault }) => vault)
                .sort(byName)
                .map((device) => (
                  <Row key={device.deviceId} device={device} access={access} />
                ))}
            </tbody>
          </table>
        </section>
      )}
      {pager}
      <dl className="legend">
        {MEANINGS.map(([className, level, meaning]) => (
          <div key={level}>
            <dt className={`level ${className}`}>{level}</dt>
            <dd className="quiet">{meaning}</dd>
          </div>
        ))}
      </dl>
    </Screen>
  );
}

function Row({ device, access }: { device: DeviceRow; access: Known }) {
  const [{ nameOf }, owner] = [useViewer(), useOwner()];
  const { run, busy, error } = useAction();
  const held = access.of(device.deviceId);
  const { recipient } = held;
  const mayGo = owner && !device.local && access.active.filter((one) => one.owner).length > 1;
  return (
    <tr>
      <th scope="row">
        <a href={`#devices/${device.deviceId}`}>
          <DeviceIcon {...device} />
          <bdi>{nameOf(device)}</bdi>
        </a>
        {device.suspendedAtMs !== undefined && <small className="quiet">Suspended</small>}
      </th>
      {recipient?.owner ? (
        <td colSpan={access.collections.length}>
          <span className="quiet">Owner: reads and changes everything</span>{' '}
          {mayGo && (
            <Button
              kind="link"
              busy={busy}
              aria-label={`Take the vault from ${nameOf(device)}`}
              onClick={() => run(() => owner('vault.revoke', { recipient: recipient.pubkey }))}
            >
              Take the vault from it
            </Button>
          )}
          <Problem error={error} />
        </td>
      ) : (
        access.collections.map((collection) => (
          <td key={collection}>
            <AccessCell device={device} collection={collection} level={levelIn(held, collection)} />
          </td>
        ))
      )}
    </tr>
  );
}
