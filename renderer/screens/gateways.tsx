import { useState } from 'react';
import { describeState } from '../../main/presentation/connection';
import { useAction } from '../data/action';
import { goTo } from '../data/place';
import type { AppState } from '../host/desktop';
import { invoke } from '../host/desktop';
import { Button } from '../parts/button';
import { Field } from '../parts/fields';
import { Problem } from '../parts/notice';
import { CancelOrSubmit, Dialog, Form, Screen } from '../parts/screen';

export function Gateways({ state }: { state: AppState }) {
  const { run, error } = useAction();
  const [adding, setAdding] = useState(false);
  const open = (endpoint: string) =>
    run(() => invoke('gateways.choose', { endpoint }).then(() => goTo('requests')));
  return (
    <Screen
      title="Gateways"
      action={
        <>
          <a className="button" href="#join">
            Join as a machine
          </a>
          <Button kind="primary" onClick={() => setAdding(true)}>
            Add a gateway
          </Button>
        </>
      }
    >
      <Problem error={error} />
      <ul className="panel list">
        {state.gateways.map(({ endpoint, name, url, ssh, product, status, onlyNode, waiting }) => (
          <li key={endpoint} className="row">
            <div className="grow">
              <h2>
                {name} <span className={`state ${status.state}`}>{describeState(status)}</span>
              </h2>
              <p className="quiet">
                {[
                  endpoint === 'local' ? 'Built into this app' : url,
                  ssh && `through SSH to ${ssh}`,
                  product === 'openclaw' && 'OpenClaw',
                  onlyNode && 'joined as a machine',
                  waiting > 0 && `${waiting} waiting`,
                ]
                  .filter(Boolean)
                  .join(' · ')}
              </p>
            </div>
            <div className="buttons">
              {endpoint !== 'local' && (
                <Button
                  aria-label={`Forget ${name}`}
                  onClick={() => run(() => invoke('gateways.forget', { gateway: endpoint }))}
                >
                  Forget
                </Button>
              )}
              <Button aria-label={`Open ${name}`} onClick={() => open(endpoint)}>
                Open
              </Button>
            </div>
          </li>
        ))}
      </ul>
      {adding && <AddGateway onClose={() => setAdding(false)} />}
    </Screen>
  );
}

function AddGateway({ onClose }: { onClose(): void }) {
  const { run, busy, error } = useAction();
  const add = (field: (name: string) => string) => {
    const optional = (name: string) => field(name).trim() || undefined;
    return run(() =>
      invoke('gateways.add', {
        address: field('address'),
        name: optional('name'),
        ssh: optional('ssh'),
        pin: optional('pin'),
      }).then(() => goTo('requests')),
    );
  };
  return (
    <Dialog title="Manage another gateway" onClose={onClose}>
      <Form onSubmit={add}>
        <Field
          label="Address"
          name="address"
          placeholder="https://server.example:18791"
          required
          help="A Clawdia or an OpenClaw gateway."
        />
        <Field label="Name (optional)" name="name" />
        <Field
          label="SSH host (optional)"
          name="ssh"
          help="For a gateway that listens only on its own loopback. Its address is then like 127.0.0.1:18790."
        />
        <Field label="Certificate pin (optional)" name="pin" />
        <Problem error={error} />
        <CancelOrSubmit verb="Add" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}
