import { type ReactNode, useEffect, useState } from 'react';
import { allows } from '../main/protocol/scopes';
import type { GatewayStatus } from '../main/protocol/views';
import { useAction, useInbox, useMethod, usePlace } from './hooks';
import { useHost } from './host/host';
import { Frame, NavLink } from './parts/frame';
import { Notice, Problem } from './parts/notice';
import { Activity } from './screens/activity';
import { AddDevice } from './screens/add-device';
import { DevicePage } from './screens/device';
import { Devices } from './screens/devices';
import { Requests } from './screens/requests';
import { Sessions } from './screens/sessions';
import { Settings } from './screens/settings';
import { Vault } from './screens/vault';

/** The screens of one connected gateway. Those that it cannot serve, or the viewer may not use, are left out. */
export function Workspace({ picker, instead }: { picker?: ReactNode; instead?: ReactNode }) {
  const [place, detail] = usePlace();
  const { data: status, error } = useMethod(
    'gateway.status',
    {},
    /^(settings|vault|devices|device\.pair)\.changed$/,
  );
  const inbox = useInbox();
  if (!status)
    return (
      <Frame picker={picker}>
        <Problem error={error} />
      </Frame>
    );

  const { clawdia, scopes } = status;
  const full = clawdia?.mode === 'full';
  const seesUse = full && clawdia.features.includes('use') && allows(scopes, 'operator.admin');
  const screens = [
    {
      id: 'requests',
      title: 'Requests',
      shown: true,
      badge: inbox.data?.cards.length,
      view: <Requests status={status} inbox={inbox} focus={detail} />,
    },
    {
      id: 'devices',
      title: 'Devices',
      shown: true,
      view:
        detail && seesUse ? <DevicePage deviceId={detail} /> : <Devices status={status} hasPages={seesUse} />,
    },
    { id: 'vault', title: 'Vault', shown: full, view: <Vault status={status} tab={detail} /> },
    {
      id: 'sessions',
      title: 'Sessions',
      shown: full && allows(scopes, 'operator.write'),
      view: <Sessions selected={detail} canKeep={clawdia?.features.includes('keep-running') ?? false} />,
    },
    {
      id: 'activity',
      title: 'Activity',
      shown: clawdia && allows(scopes, 'operator.admin'),
      view: <Activity tab={detail} hasUse={seesUse} />,
    },
    { id: 'settings', title: 'Settings', shown: true, view: <Settings status={status} /> },
    {
      id: 'add',
      shown: clawdia,
      view: inbox.data ? (
        <AddDevice status={status} tab={detail} collections={inbox.data.collections} />
      ) : (
        <Problem error={inbox.error} />
      ),
    },
  ].filter(({ shown }) => shown);
  const screen = screens.find(({ id }) => id === place) ?? screens[0];
  const links = screens.map(
    ({ id, title, badge }) =>
      title && (
        <NavLink key={id} to={id} badge={badge} current={!instead && id === screen?.id}>
          {title}
        </NavLink>
      ),
  );

  return (
    <Frame picker={picker} links={links}>
      <RekeyProgress />
      {status.faults.map((fault) => (
        <Trouble key={fault.message} fault={fault} />
      ))}
      {instead ?? screen?.view}
    </Frame>
  );
}

function Trouble({ fault: { code, message, hint } }: { fault: GatewayStatus['faults'][number] }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  const remedy =
    code === 'STORE_DAMAGED'
      ? { text: 'Use the last good copy', run: () => host.call('node.pair.repair', {}) }
      : code === 'VAULT_REKEY_DUE' &&
        host.app && { text: 'Re-key now', run: () => host.app?.('vault.rekey', {}) };
  return (
    <>
      <Notice
        tone="warning"
        title={message}
        action={
          remedy && (
            <button type="button" disabled={busy} onClick={() => run(remedy.run)}>
              {remedy.text}
            </button>
          )
        }
      >
        {hint}
      </Notice>
      <Problem error={error} />
    </>
  );
}

function RekeyProgress() {
  const { listen } = useHost();
  const [progress, setProgress] = useState<{ done: number; total: number }>();
  useEffect(
    () =>
      listen(
        (event, payload) =>
          event.startsWith('vault.') &&
          setProgress(event === 'vault.progress' ? (payload as typeof progress) : undefined),
      ),
    [listen],
  );
  if (!progress || progress.done >= progress.total) return null;
  return (
    <Notice title="Giving the vault a new key">
      <progress value={progress.done} max={progress.total} aria-label="Secrets encrypted afresh" />
    </Notice>
  );
}
