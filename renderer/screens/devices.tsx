import { useState } from 'react';
import { label, timeAgo } from '../../main/protocol/text';
import type { DeviceRow, GatewayStatus, Vitals } from '../../main/protocol/views';
import { useAction, useMethod, useNow } from '../hooks';
import { useHost } from '../host/host';
import { ShortId } from '../parts/copy';
import { Exposed } from '../parts/exposed';
import { Field, Pager, Search } from '../parts/fields';
import { Problem } from '../parts/notice';
import { Sparkline, systemName } from '../parts/pictures';
import { CancelOrSubmit, Dialog, Empty, Form, Screen } from '../parts/screen';

const PAGE = 50;

export function Devices({ status: { clawdia }, hasPages }: { status: GatewayStatus; hasPages: boolean }) {
  const [query, setQuery] = useState({ search: '', offset: 0 });
  const { data, error, reload } = useMethod(
    'devices.page',
    { ...query, limit: PAGE },
    /^(devices|vault)\.changed$|^(device|node)\.pair\.(resolved|changed)$|^presence$|^relist$/,
  );
  return (
    <Screen
      title="Devices"
      action={
        clawdia && (
          <a className="button primary" href="#add">
            Add a device
          </a>
        )
      }
    >
      <Problem error={error} />
      {clawdia?.mode === 'full' && <Exposed />}
      {data && (data.total > 8 || query.search) && (
        <Search
          label="Search by name, id, address or tag"
          value={query.search}
          onChange={(search) => setQuery({ search, offset: 0 })}
        />
      )}
      {data?.total === 0 && (
        <Empty title={query.search ? 'No device matches' : 'No device is paired yet'}>
          <p>{query.search ? 'Try fewer letters.' : 'Approved machines are listed here.'}</p>
        </Empty>
      )}
      {data && data.rows.length > 0 && (
        <ul className="panel list">
          {data.rows.map((device) => (
            <Device
              key={device.deviceId}
              device={device}
              hasPage={hasPages && device.kind === 'machine'}
              onChanged={reload}
            />
          ))}
        </ul>
      )}
      <Pager
        offset={query.offset}
        size={PAGE}
        total={data?.total ?? 0}
        onChange={(offset) => setQuery({ ...query, offset })}
      />
    </Screen>
  );
}

function standingOf({ kind, local, roles, scopes, silent, vault, mayGrant }: DeviceRow): string[] {
  const manages = scopes.includes('operator.admin')
    ? 'Manages this gateway'
    : roles.includes('operator') && (kind === 'browser' ? 'Approves devices' : 'Operator');
  const secrets = vault?.waiting
    ? 'Waiting for vault access'
    : vault?.collections.length
      ? `Reads ${vault.collections.join(', ')}`
      : false;
  return [
    local ? 'The gateway’s machine' : manages,
    roles.length === 0 && 'Must be approved again',
    silent && 'Approved silently over SSH',
    secrets,
    vault?.use && `Uses ${vault.use.join(', ')}${vault.paused ? ' (paused)' : ''}`,
    mayGrant && `Hands out ${mayGrant.join(', ') || 'no secrets'}`,
  ].filter((text) => typeof text === 'string');
}

function Device({ device, hasPage, onChanged }: { device: DeviceRow; hasPage: boolean; onChanged(): void }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  const [renaming, setRenaming] = useState(false);
  const now = useNow(30_000);
  const { deviceId, connected, lastSeenAtMs, vitals } = device;
  const name = label(device.displayName);
  const away = lastSeenAtMs ? `Last seen ${timeAgo(lastSeenAtMs, now)}` : 'Offline';
  const presence = connected ? 'Online' : device.local ? 'Its agent is not running' : away;
  const rename = (text: string) =>
    run(() =>
      host
        .call('device.pair.rename', { deviceId, label: text })
        .then(onChanged)
        .finally(() => setRenaming(false)),
    );
  return (
    <li className="stack tight">
      <div className="row top">
        <div className="grow">
          <h2>
            {hasPage ? (
              <a href={`#devices/${deviceId}`}>
                <bdi>{name}</bdi>
              </a>
            ) : (
              <bdi>{name}</bdi>
            )}{' '}
            <span className={`state ${connected ? 'connected' : ''}`}>{presence}</span>
          </h2>
          <p className="quiet">
            {[systemName(device.platform), device.remoteIp, ...standingOf(device)]
              .filter(Boolean)
              .map((text) => label(text ?? ''))
              .join(' · ')}{' '}
            · <ShortId id={deviceId} what={`the id of ${name}`} />
          </p>
        </div>
        <div className="buttons">
          {device.vault?.waiting && host.app && (
            <a className="button" href="#vault/recipients">
              Grant…
            </a>
          )}
          <button type="button" aria-label={`Rename ${name}`} onClick={() => setRenaming(true)}>
            Rename
          </button>
          {!device.local && (
            <button
              type="button"
              className="danger"
              disabled={busy}
              aria-label={`Revoke ${name}`}
              onClick={() => run(() => host.revoke(device).then(onChanged))}
            >
              Revoke
            </button>
          )}
        </div>
      </div>
      {vitals && <VitalSigns vitals={vitals} />}
      <Problem error={error} />
      {renaming && (
        <Dialog title={`Rename ${name}`} onClose={() => setRenaming(false)}>
          <Form onSubmit={(field) => rename(field('name'))}>
            <Field label="Name" name="name" defaultValue={name} maxLength={80} required />
            <CancelOrSubmit verb="Save" busy={busy} onCancel={() => setRenaming(false)} />
          </Form>
        </Dialog>
      )}
    </li>
  );
}

function VitalSigns({ vitals: { capabilities, history, load, ramFreeMb } }: { vitals: Vitals }) {
  const [loads, memory] = [history.map((beat) => beat.load), history.map((beat) => beat.ramFreeMb)];
  return (
    <div className="row">
      <ul className="tags grow" aria-label="Tags">
        {capabilities.map((tag) => (
          <li key={tag}>{label(tag)}</li>
        ))}
      </ul>
      <Sparkline
        label="Load"
        values={loads}
        top={Math.max(1, ...loads)}
        reading={`Load ${load.toFixed(1)}`}
      />
      <Sparkline
        label="Free memory"
        values={memory}
        top={1.2 * Math.max(...memory)}
        reading={`${(ramFreeMb / 1024).toFixed(1)} GB free`}
      />
    </div>
  );
}
