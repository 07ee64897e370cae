import { useEffect, useState } from 'react';
import type { ClawdiaError } from '../../main/protocol/errors';
import { useAction } from '../data/action';
import { fetchSession } from '../host/link';
import { renewSignIn } from '../host/passkey';
import { Button } from '../parts/button';
import { Command } from '../parts/copy';
import { Frame } from '../parts/frame';
import { Problem } from '../parts/notice';
import { Screen } from '../parts/screen';

/** The only screen that a visitor who is not signed in sees, whatever link they followed. */
export function SignIn({ error, onSignedIn }: { error?: ClawdiaError; onSignedIn(): void }) {
  const renewal = useAction();
  const [renewable, setRenewable] = useState(false);
  useEffect(() => {
    fetchSession().then(
      (session) => setRenewable(session.renewable),
      () => {},
    );
  }, []);
  return (
    <Frame>
      <Screen title="Sign in">
        <Problem error={renewal.error ?? error} />
        {renewable && (
          <Button
            kind="primary"
            busy={renewal.busy}
            onClick={() => renewal.run(() => renewSignIn().then(onSignedIn))}
          >
            Sign in with your passkey
          </Button>
        )}
        <div className="panel stack">
          <p>
            This page is for the gateway’s owner. If that is you, choose <strong>Add my phone</strong> in the
            Clawdia app, and scan the code there.
          </p>
          <p className="quiet">With no app, run this on the gateway’s machine:</p>
          <Command text={location.hostname === 'localhost' ? 'clawdia open' : 'clawdia open --phone'} />
        </div>
      </Screen>
    </Frame>
  );
}
