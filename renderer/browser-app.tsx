import { useEffect, useState, useSyncExternalStore } from 'react';
import { describeState } from '../main/presentation/connection';
import { ClawdiaError } from '../main/protocol/errors';
import { Connected } from './connected';
import { browserHost } from './host/browser';
import { HostContext } from './host/host';
import { BrowserLink, fetchJson } from './host/link';
import { Frame } from './parts/frame';
import { Problem } from './parts/notice';
import { Screen } from './parts/screen';
import { Approve } from './screens/approve';
import { SignIn } from './screens/sign-in';
import { Workspace } from './workspace';

const link = new BrowserLink();
const host = browserHost(link);
const watchLink = (listener: () => void) => link.supervisor.changed.on(listener);

/** Signs in with the URL's single-use token, if any, and removes it from the address bar and history. */
async function signInByLink(): Promise<void> {
  const token = /^#signin=(.+)$/.exec(location.hash)?.[1];
  if (!token) return;
  history.replaceState(null, '', '/');
  await fetchJson('/api/auth/sign-in', { token });
}

export function BrowserApp() {
  const status = useSyncExternalStore(watchLink, () => link.supervisor.status);
  const [linkError, setLinkError] = useState<ClawdiaError>();
  useEffect(() => {
    const begin = () =>
      signInByLink()
        .catch((error) => setLinkError(ClawdiaError.from(error)))
        .finally(() => link.supervisor.start());
    const onNewLink = () => location.hash.startsWith('#signin=') && begin();
    void begin();
    window.addEventListener('hashchange', onNewLink);
    return () => window.removeEventListener('hashchange', onNewLink);
  }, []);

  if (status.state === 'failed')
    return <SignIn error={linkError} onSignedIn={() => link.supervisor.start()} />;
  if (status.state === 'reconnecting') {
    return (
      <Frame>
        <Screen title={describeState(status)}>
          <Problem error={status.fault} />
          <p className="quiet">
            The gateway’s machine may be asleep. If its address has changed, scan a new code from Add a
            device, My phone.
          </p>
        </Screen>
      </Frame>
    );
  }
  if (status.state !== 'connected') return null;
  return (
    <HostContext value={host}>
      <Connected>{location.pathname === '/device' ? <Approve /> : <Workspace />}</Connected>
    </HostContext>
  );
}
