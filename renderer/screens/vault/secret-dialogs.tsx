import { ClawdiaError } from '../../../main/protocol/errors';
import type { SecretRow, VaultOverview } from '../../../main/vault/reader/overview';
import { useAction } from '../../data/action';
import { goTo } from '../../data/place';
import type { App, EntryName } from '../../host/host';
import { Choice, Field, typedValue, ValueField } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { CancelOrSubmit, Dialog, Form } from '../../parts/screen';
import { useToast } from '../../parts/toast';
import { keyOf, placeOfSecret } from './place';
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
  const save = async (field: (name: string) => string) => {
    const place = { collection: field('collection'), name: field('name').trim() };
    const known = overview.secrets.find((secret) => keyOf(secret) === keyOf(place));
    if (known && !known.removed)
      throw new ClawdiaError('CONFLICT', `There is already a ${place.name}.`, 'Open it, and choose Change.');
    await owner('vault.set', {
      ...place,
      value: typedValue(field('value')),
      replaces: known ? versionOf(known) : 0,
    });
    onClose(place);
  };
  return (
    <Dialog title="Add a secret" onClose={() => onClose()}>
      <Form onSubmit={(field) => run(() => save(field))}>
        <Field label="Name" name="name" placeholder="API_KEY" required />
        <ValueField label="Value" />
        <Choice
          label="Collection"
          name="collection"
          defaultValue={collection}
          options={overview.collections.map((name) => [name, name])}
        />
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
    const { changed } = await owner('vault.set', { collection, name, value, replaces: versionOf(secret) });
    toast({ text: changed ? `Stored a new ${name}.` : `That is the value that ${name} already has.` });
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
    if (name !== secret.name) await move([secret], () => to, `Renamed ${secret.name} to ${name}.`);
    onClose();
    goTo(placeOfSecret(to));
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
