// Where the gateway may send a key, for the machines that use it and do not read it.
import { useState } from 'react';
import { presetFor, presetTargetAt } from '../../../main/broker/presets';
import { type Binding, describeBinding } from '../../../main/protocol/records/binding';
import { useAction } from '../../data/action';
import { useBindings } from '../../data/vault';
import type { App, EntryName } from '../../host/host';
import { Button } from '../../parts/button';
import { Field, splitList } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { CancelOrSubmit, Dialog, Form } from '../../parts/screen';
import { keyOf } from './place';

interface Props {
  owner: App;
  secret: EntryName;
}

export function BindingOf({ owner, secret: { collection, name } }: Props) {
  const secret = { collection, name };
  const binding = useBindings()?.find((one) => keyOf(one) === keyOf(secret));
  const { run, busy, error } = useAction();
  const [editing, setEditing] = useState(false);
  return (
    <div className="stack tight">
      <h3>Where it may be sent</h3>
      <p className="quiet">
        {binding
          ? `The gateway sends this key to ${describeBinding(binding)}, and nowhere else.`
          : 'A machine can use an API key without holding it, once the key is bound to its address.'}
      </p>
      <div className="buttons start">
        <Button onClick={() => setEditing(true)}>
          {binding ? 'Bind it afresh' : 'Bind it to an address'}
        </Button>
        {binding && (
          <Button busy={busy} onClick={() => run(() => owner('use.unbind', secret))}>
            Unbind
          </Button>
        )}
      </div>
      <Problem error={error} />
      {editing && <Bind owner={owner} secret={secret} earlier={binding} onClose={() => setEditing(false)} />}
    </div>
  );
}

/** Returns the allowed routes if the owner customised them, and none if they are just the preset's. */
function chosenRoutes({ targets: [first] }: Binding): string[] {
  const usual = first && presetTargetAt(first.origin)?.allow;
  return (usual?.join() !== first?.allow?.join() && first?.allow) || [];
}

function Bind({ owner, secret, earlier, onClose }: Props & { earlier?: Binding; onClose(): void }) {
  const { run, busy, error } = useAction();
  const preset = presetFor(secret.name);
  const { targets = [], url } = earlier ?? preset ?? {};
  const addresses = targets.map(({ origin }, index) => origin + (index === 0 ? (url?.path ?? '') : ''));
  const save = (field: (name: string) => string) =>
    owner('use.bind', {
      ...secret,
      to: splitList(field('to')),
      allow: field('allow')
        .split(',')
        .filter((route) => route.trim()),
      header: earlier?.headers,
      urlVariable: field('variable').trim() || undefined,
    }).then(onClose);
  return (
    <Dialog title={`Where may ${secret.name} be sent?`} onClose={onClose}>
      <Form onSubmit={(field) => run(() => save(field))}>
        <Field
          label="Addresses"
          name="to"
          defaultValue={addresses.join(', ')}
          placeholder="https://api.example.net"
          required
          help={preset && `Routes of ${preset.provider} that make credentials are left out.`}
        />
        <Field
          label="Only these routes (optional)"
          name="allow"
          defaultValue={earlier && chosenRoutes(earlier).join(', ')}
          placeholder="POST /v1/messages, GET /v1/*"
        />
        <Field
          label="Variable for its base URL (optional)"
          name="variable"
          defaultValue={url?.variable}
          placeholder="API_BASE_URL"
        />
        <Problem error={error} />
        <CancelOrSubmit verb="Bind" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}
