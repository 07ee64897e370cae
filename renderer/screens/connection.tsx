import {
  ASKS_CONTROL_AGAIN,
  describeState,
  REMEDIES,
  type Remedy,
  remediesFor,
} from '../../main/presentation/connection';
import type { Fault } from '../../main/protocol/records/warnings';
import { useAction } from '../data/action';
import { goTo } from '../data/place';
import type { GatewayEntry } from '../host/desktop';
import { invoke } from '../host/desktop';
import { Button } from '../parts/button';
import { Command } from '../parts/copy';
import { Field } from '../parts/fields';
import { Problem } from '../parts/notice';
import { Empty, Form, Screen } from '../parts/screen';

/** Replaces every screen while the chosen gateway is not connected, and offers ways to connect. */
export function Connection({
  gateway: { endpoint: gateway, name, status, manages },
}: {
  gateway: GatewayEntry;
}) {
  const { run, busy, error } = useAction();
  const fault = 'fault' in status ? status.fault : undefined;
  const [first, ...others] = status.state === 'failed' ? remediesFor(status.fault) : (['retry'] as const);
  const main = REMEDIES[first];
  const apply = (remedy: Remedy, secret?: string) =>
    run(() => invoke('gateways.remedy', { gateway, remedy, secret }));
  const cancel = () => run(() => invoke('gateways.disconnect', { gateway }).then(() => goTo('gateways')));
  return (
    <Screen title={name}>
      <Form className="panel stack" onSubmit={(field) => apply(first, field('secret'))}>
        <h2 aria-live="polite">{describeState(status)}</h2>
        {fault && <Explanation fault={fault} withHint={first === 'retry'} />}
        {manages && first === 'clear-token' && <p className="quiet">{ASKS_CONTROL_AGAIN}</p>}
        {'asks' in main && (
          <Field
            label={main.asks}
            name="secret"
            type="password"
            required
            help="It is kept with this machine’s keys, and sent to this gateway only."
          />
        )}
        <Problem error={error} />
        <div className="buttons">
          <Button onClick={cancel}>Cancel</Button>
          {others.map((remedy) => (
            <Button key={remedy} busy={busy} onClick={() => apply(remedy)}>
              {REMEDIES[remedy].label}
            </Button>
          ))}
          {status.state !== 'connecting' && (
            <Button type="submit" kind="primary" busy={busy}>
              {status.state === 'disconnected' ? 'Connect' : main.label}
            </Button>
          )}
        </div>
      </Form>
    </Screen>
  );
}

function Explanation({ fault, withHint }: { fault: Fault; withHint: boolean }) {
  const command = fault.code === 'PAIRING_REQUIRED' && /run: (.*)$/.exec(fault.hint ?? '')?.[1];
  if (!command) return <Problem error={withHint ? fault : { message: fault.message }} />;
  return (
    <>
      <p>{fault.message}</p>
      <p className="quiet">Run this on the gateway’s machine, then choose Retry:</p>
      <Command text={command} />
    </>
  );
}

export function NodeOnly({ gateway: { endpoint: gateway, name, status } }: { gateway: GatewayEntry }) {
  const { run, busy, error } = useAction();
  const refused = status.state === 'failed';
  return (
    <Screen title={name}>
      <Problem error={error ?? ('fault' in status ? { message: status.fault.message } : undefined)} />
      <Empty title={refused ? 'This machine is no longer a member' : 'This machine is a member'}>
        {!refused && (
          <p>
            It gets its secrets with <code>clawdia run</code>, and runs the work that you allow in Settings.
          </p>
        )}
        {refused ? (
          <a className="button primary" href="#join">
            Join again
          </a>
        ) : (
          <Button
            busy={busy}
            onClick={() => run(() => invoke('gateways.remedy', { gateway, remedy: 'ask-control' }))}
          >
            {REMEDIES['ask-control'].label}
          </Button>
        )}
      </Empty>
    </Screen>
  );
}
