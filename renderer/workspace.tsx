import {
  ActivityIcon,
  Inbox,
  KeyRound,
  ListChecks,
  MonitorSmartphone,
  SettingsIcon,
  SquareTerminal,
  Table2,
} from 'lucide-react';
import type { ReactNode } from 'react';
import { usePlace } from './data/place';
import { useInbox } from './data/queries';
import { useExposed } from './data/vault';
import { useViewer } from './data/viewer';
import { Frame, NavLink } from './parts/frame';
import { Toasts } from './parts/toast';
import { Access } from './screens/access';
import { Activity } from './screens/activity';
import { AddDevice } from './screens/add/add-device';
import { DevicePage } from './screens/devices/device-page';
import { Devices } from './screens/devices/devices';
import { Finder } from './screens/finder';
import { Requests } from './screens/requests/requests';
import { Sessions } from './screens/sessions/sessions';
import { Settings } from './screens/settings';
import { ToChange } from './screens/to-change';
import { Vault } from './screens/vault/vault';
import { Warnings } from './screens/warnings';

/**
 * The screens of one connected gateway. Those that it cannot serve, or the viewer may not use, are left out.
 */
export function Workspace({ picker, instead }: { picker?: ReactNode; instead?: ReactNode }) {
  const [place, detail, ...rest] = usePlace();
  const { gateway, isAdmin, hasVault, runsWork } = useViewer();
  const inbox = useInbox().data;
  const exposed = useExposed()?.length ?? 0;
  const waiting = (inbox?.cards.length ?? 0) + (inbox?.awaiting?.length ?? 0);
  const screens = [
    {
      id: 'requests',
      title: 'Requests',
      icon: Inbox,
      shown: true,
      badge: waiting,
      view: <Requests focus={detail} />,
    },
    {
      id: 'devices',
      title: 'Devices',
      icon: MonitorSmartphone,
      shown: true,
      view: detail ? <DevicePage key={detail} deviceId={detail} /> : <Devices />,
    },
    {
      id: 'vault',
      title: 'Vault',
      icon: KeyRound,
      shown: gateway?.mode === 'full',
      view: <Vault part={detail} path={rest} />,
    },
    { id: 'access', title: 'Access', icon: Table2, shown: hasVault, view: <Access /> },
    {
      id: 'change',
      title: 'To change',
      icon: ListChecks,
      shown: hasVault && (exposed > 0 || place === 'change'),
      badge: exposed,
      view: <ToChange />,
    },
    {
      id: 'sessions',
      title: 'Sessions',
      icon: SquareTerminal,
      shown: runsWork,
      view: <Sessions selected={detail} again={rest[0] === 'again'} />,
    },
    {
      id: 'activity',
      title: 'Activity',
      icon: ActivityIcon,
      shown: gateway && isAdmin,
      view: <Activity tab={detail} />,
    },
    { id: 'settings', title: 'Settings', icon: SettingsIcon, shown: true, view: <Settings /> },
    { id: 'add', shown: gateway, view: <AddDevice tab={detail} host={rest[0]} /> },
  ].filter(({ shown }) => shown);
  const screen = screens.find(({ id }) => id === place) ?? screens[0];
  const named = screens.flatMap(({ title, ...one }) => (title ? { ...one, title } : []));
  const links = named.map(({ id, title, icon, badge }) => (
    <NavLink
      key={id}
      to={id}
      icon={icon}
      badge={badge}
      tone={id === 'change' ? 'warning' : undefined}
      current={!instead && id === screen?.id}
    >
      {title}
    </NavLink>
  ));
  return (
    <Frame picker={picker} links={links} finder={<Finder screens={named} />}>
      <Toasts>
        <Warnings />
        {instead ?? screen?.view}
      </Toasts>
    </Frame>
  );
}
