import { useState } from 'react';
import { recognise } from '../../../main/broker/known-keys';
import { ClawdiaError } from '../../../main/protocol/errors';
import { shownAs } from '../../../main/protocol/records/halves';
import type { SecretRow, VaultOverview } from '../../../main/vault/reader/overview';
import { useAction } from '../../data/action';
import { goTo } from '../../data/place';
import { useInbox } from '../../data/queries';
import { useJoined } from '../../data/vault';
import type { App, EntryName } from '../../host/host';
import { Choice, Field, Tick, typedValue, ValueField } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { CancelOrSubmit, Dialog, Form } from '../../parts/screen';
import { useToast } from '../../parts/toast';
import { placeOfSecret } from './place';
import { useMove, versionOf } from './selection';

export function NewSecret({
  owner,
  overview,
  collection,
  onClose,
}: {
  owner: App;
  overview: VaultOverview;
  collection: string;
  onClose(made?: EntryName): void;
}) {
  const { run, busy, error } = useAction();
  const [toast, joined, canUse] = [useToast(), useJoined(), useInbox().data?.canUse];
  const [name, setName] = useState('');
  const [ticked, setTicked] = useState<boolean>();
  const save = async (field: (name: string) => string) => {
    const into = field('collection');
    const isTaken = (secret: SecretRow) =>
      secret.name === name && !secret.removed && shownAs(secret.collection, joined) === into;
    if (overview.secrets.some(isTaken))
      throw new ClawdiaError('CONFLICT', `There is already a ${name}.`, 'Open it, and choose Change.');
    const stored = await owner('vault.set', {
      collection: into,
      name,
      value: typedValue(field('value')),
      replaces: 0,
      protect,
    });
    if (stored.notes[0]) toast({ text: stored.notes[0].replaceAll('`', '') });
    onClose({ collection: stored.collection, name });
  };
  const hasSibling = (other: string) =>
    overview.secrets.some((secret) => secret.name === other && !secret.removed);
  const isKnown = recognise({ collection, name }, { hasSibling, isNamed: false })?.binding !== undefined;
  const protect = canUse && (ticked ?? isKnown);
  return (
    <Dialog title="Add a secret" onClose={() => onClose()}>
      <Form onSubmit={(field) => run(() => save(field))}>
        <Field
          label="Name"
          name="name"
          placeholder="API_KEY"
          required
          onChange={({ target }) => setName(target.value.trim())}
        />
        <ValueField label="Value" />
        <Choice
          label="Collection"
          name="collection"
          defaultValue={collection}
          options={overview.collections.map((one) => [one, one])}
        />
        {canUse && (
          <Tick
            label="Protected"
            help={`Machines get a placeholder, and never the value.${protect && !isKnown ? ' You say next where it may be sent.' : ''}`}
            on={protect === true}
            onChange={setTicked}
          />
        )}
        <Problem error={error} />
        <CancelOrSubmit verb="Save" busy={busy} onCancel={() => onClose()} />
      </Form>
    </Dialog>
  );
}

interface Props {
  owner: App;
  /** The secret as it was when the dialog opened, so that a concurrent change is not overwritten. */
  secret: SecretRow;
  onClose(): void;
}

export function ChangeSecret({ owner, secret, onClose }: Props) {
  const [toast, { run, busy, error }] = [useToast(), useAction()];
  const { collection, name } = secret;
  const save = async (value: string) => {
    const { changed, notes } = await owner('vault.set', {
      collection,
      name,
      value,
      replaces: versionOf(secret),
    });
    toast({
      text: changed
        ? `Stored a new ${name}. ${notes[0]?.replaceAll('`', '') ?? ''}`.trim()
        : `That is the value that ${name} already has.`,
    });
    onClose();
  };
  return (
    <Dialog title={`Change ${name}`} onClose={onClose}>
      <Form onSubmit={(field) => run(() => save(typedValue(field('value'))))}>
        <ValueField label="New value" />
        <Problem error={error} />
        <CancelOrSubmit verb="Save" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}

export function RenameSecret({ owner, secret, onClose }: Props) {
  const [move, { run, busy, error }] = [useMove(owner), useAction()];
  const rename = async (name: string) => {
    const to = { collection: secret.collection, name };
    const place =
      name === secret.name ? to : await move([secret], () => to, `Renamed ${secret.name} to ${name}.`);
    onClose();
    goTo(placeOfSecret(place ?? to));
  };
  return (
    <Dialog title={`Rename ${secret.name}`} onClose={onClose}>
      <Form onSubmit={(field) => run(() => rename(field('name').trim()))}>
        <Field
          label="Name"
          name="name"
          defaultValue={secret.name}
          required
          help="Programs find it under the new name from their next start."
        />
        <Problem error={error} />
        <CancelOrSubmit verb="Save" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}
