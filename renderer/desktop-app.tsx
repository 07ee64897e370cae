import { Plug, SettingsIcon } from 'lucide-react';
import { useEffect, useMemo } from 'react';
import { describeState } from '../main/presentation/connection';
import { Connected } from './connected';
import { goTo, usePlace } from './data/place';
import { APP, useOfApp, useRefreshing } from './data/queries';
import { desktopHost, invoke, listenToApp } from './host/desktop';
import { HostContext } from './host/host';
import { Frame, NavLink } from './parts/frame';
import { MissedNotices } from './parts/missed-notices';
import { Problem } from './parts/notice';
import { Screen } from './parts/screen';
import { Connection, NodeOnly } from './screens/connection';
import { Gateways } from './screens/gateways';
import { Join } from './screens/join';
import { MachineSettings } from './screens/machine-settings';
import { Workspace } from './workspace';

export function DesktopApp() {
  const { data: state, error } = useOfApp('app.state', () => invoke('app.state', {}));
  useRefreshing(APP, listenToApp);
  const [screen] = usePlace();
  const current = state?.gateways.find(({ endpoint }) => endpoint === state.current);
  const endpoint = current?.endpoint;
  const host = useMemo(() => (endpoint ? desktopHost(endpoint) : undefined), [endpoint]);
  useEffect(() => listenToApp((event, place) => event === 'navigate' && goTo(String(place))), []);
  if (!state || !current)
    return error ? (
      <Frame>
        <Problem error={error} />
      </Frame>
    ) : null;

  const elsewhere = state.gateways.reduce((sum, { waiting }) => sum + waiting, -current.waiting);
  const picker = (
    <a
      className="picker"
      href="#gateways"
      aria-current={screen === 'gateways' || screen === 'join' ? 'page' : undefined}
    >
      <span className="picker-name">{current.name}</span>
      <span className={`state ${current.status.state}`}>{describeState(current.status)}</span>
      {elsewhere > 0 && <span className="quiet elsewhere">{elsewhere} waiting elsewhere</span>}
    </a>
  );
  const own =
    screen === 'gateways' ? (
      <Gateways state={state} />
    ) : screen === 'join' ? (
      <Join joining={state.joining} />
    ) : undefined;

  return (
    <HostContext value={host} key={endpoint}>
      <MissedNotices missed={state.missed} />
      {current.status.state === 'connected' && !current.onlyNode ? (
        <Connected picker={picker}>
          <Workspace picker={picker} instead={own} />
        </Connected>
      ) : (
        <Frame
          picker={picker}
          links={
            <>
              <NavLink to="requests" icon={Plug} current={!own && screen !== 'settings'}>
                Connection
              </NavLink>
              <NavLink to="settings" icon={SettingsIcon} current={screen === 'settings'}>
                Settings
              </NavLink>
            </>
          }
        >
          {own ??
            (screen === 'settings' ? (
              <Screen title="Settings">
                <MachineSettings />
              </Screen>
            ) : current.onlyNode ? (
              <NodeOnly gateway={current} />
            ) : (
              <Connection gateway={current} />
            ))}
        </Frame>
      )}
    </HostContext>
  );
}
