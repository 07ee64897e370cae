import { useAction } from '../data/action';
import { goTo } from '../data/place';
import { useOfApp } from '../data/queries';
import type { AppState } from '../host/desktop';
import { invoke } from '../host/desktop';
import { Button } from '../parts/button';
import { Command } from '../parts/copy';
import { Field } from '../parts/fields';
import { Problem } from '../parts/notice';
import { CheckWords, Countdown, Qr } from '../parts/pictures';
import { Empty, Form, Screen } from '../parts/screen';

/** The screen on which this machine asks to join another gateway. */
export function Join({ joining }: { joining: AppState['joining'] }) {
  const { run, busy, error } = useAction();
  const reset = () => invoke('join.cancel', {});

  if (joining.step === 'joined') {
    return (
      <Screen title="Join a gateway">
        <Empty
          title={
            joining.own ? 'That is this machine’s own gateway' : `This machine has joined ${joining.name}`
          }
        >
          <p>
            {joining.own
              ? 'This machine is a member of it already.'
              : joining.collections.length > 0
                ? `It can read the secrets in ${joining.collections.join(', ')}.`
                : 'It has not been given any secrets.'}
          </p>
          <Button kind="primary" onClick={() => reset().then(() => goTo('gateways'))}>
            Done
          </Button>
        </Empty>
      </Screen>
    );
  }

  if (joining.step === 'waiting') {
    const { code, checkWords, command } = joining.waiting;
    return (
      <Screen title="Join a gateway" action={<Button onClick={reset}>Cancel</Button>}>
        <div className={code ? 'panel with-qr' : 'panel'}>
          {code && <Qr text={code.verificationUriComplete} what="this machine’s request" />}
          <div className="stack">
            <h2>{code ? 'Scan this with the owner’s phone' : 'Waiting for the owner'}</h2>
            {code && (
              <div>
                <p className="quiet">Or type this code in the owner’s app:</p>
                <p className="words code">{code.userCode}</p>
              </div>
            )}
            {checkWords && (
              <div>
                <p className="quiet">The owner should see the same words:</p>
                <CheckWords words={checkWords} />
              </div>
            )}
            <Command text={command} />
          </div>
          {code && (
            <p className="quiet">
              This screen moves on by itself. <Countdown until={code.expiresAtMs} />
            </p>
          )}
        </div>
      </Screen>
    );
  }

  return (
    <Screen title="Join a gateway">
      <Form
        className="panel stack"
        onSubmit={(field) => run(() => invoke('join.begin', { destination: field('destination') }))}
      >
        <Field
          label="Its address, or an invite"
          name="destination"
          placeholder="https://192.168.1.20:18791"
          required
          help="The owner’s app shows both, under Add a device."
        />
        <Problem error={error ?? (joining.step === 'failed' ? joining.fault : undefined)} />
        <div className="buttons">
          <Button type="submit" kind="primary" busy={busy || joining.step === 'connecting'}>
            {joining.step === 'connecting' ? 'Connecting…' : 'Ask to join'}
          </Button>
        </div>
      </Form>
      <Nearby
        disabled={busy || joining.step === 'connecting'}
        onChoose={(destination) => run(() => invoke('join.begin', { destination }))}
      />
    </Screen>
  );
}

const LOOK_EVERY_MS = 5000;

function Nearby({ disabled, onChoose }: { disabled: boolean; onChoose(url: string): void }) {
  const { data: nearby } = useOfApp('join.nearby', () => invoke('join.nearby', {}), {
    everyMs: LOOK_EVERY_MS,
    fresh: true,
  });
  if (!nearby?.length) return null;
  return (
    <>
      <p className="quiet">These gateways are nearby. The owner’s app shows its name under Add a device.</p>
      <ul className="panel list">
        {nearby.map(({ name, url, knownAs }) => (
          <li key={url} className="row">
            <div className="grow">
              <h2>{name}</h2>
              <p className="quiet">
                {[url, knownAs && `known here as ${knownAs}`].filter(Boolean).join(' · ')}
              </p>
            </div>
            <Button busy={disabled} aria-label={`Join ${name} at ${url}`} onClick={() => onChoose(url)}>
              Join
            </Button>
          </li>
        ))}
      </ul>
    </>
  );
}
