// What can be done to one secret or to several at once, each with Undo.
import { useState } from 'react';
import { count } from '../../../main/protocol/text';
import type { SecretRow } from '../../../main/vault/reader/overview';
import { useAction } from '../../data/action';
import { useAccess, useBindings } from '../../data/vault';
import { useViewer } from '../../data/viewer';
import type { App, EntryName } from '../../host/host';
import { Button } from '../../parts/button';
import { Choice } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { CancelOrSubmit, Dialog, Form } from '../../parts/screen';
import { useToast } from '../../parts/toast';
import { keyOf } from './place';

export const versionOf = ({ versions }: SecretRow) => versions[0]?.version ?? 0;
const placeOf = ({ collection, name }: EntryName) => ({ collection, name });
const describe = (secrets: SecretRow[]) =>
  (secrets.length === 1 && secrets[0]?.name) || count(secrets.length, 'secret');

/** Returns a function that moves or renames secrets, and shows a toast with Undo. */
export function useMove(owner: App) {
  const toast = useToast();
  return async (secrets: SecretRow[], destination: (secret: SecretRow) => EntryName, said: string) => {
    const moves = secrets.map((secret) => ({
      from: placeOf(secret),
      to: placeOf(destination(secret)),
      seen: versionOf(secret),
    }));
    const [doubt = ''] = await owner('vault.move', { moves });
    toast({
      text: `${said} ${doubt.replaceAll('`', '')}`.trim(),
      undo: () => owner('vault.move', { moves: moves.map(({ from, to }) => ({ from: to, to: from })) }),
    });
  };
}

interface Props {
  owner: App;
  secrets: SecretRow[];
  collections: string[];
  /** `to` is the collection that they have moved to. */
  onDone(to?: string): void;
}

export function Selection({ owner, secrets, collections, onDone }: Props) {
  const [toast, { run, busy, error }] = [useToast(), useAction()];
  const [moving, setMoving] = useState(false);
  const seen = secrets.map((secret) => ({ ...placeOf(secret), seen: versionOf(secret) }));
  const areRemoved = secrets.some(({ removed }) => removed);
  const toggle = async () => {
    await owner('vault.setRemoved', { secrets: seen, removed: !areRemoved });
    const undo = () => owner('vault.setRemoved', { secrets: seen, removed: false });
    toast(
      areRemoved
        ? { text: `Restored ${describe(secrets)}.` }
        : { text: `Removed ${describe(secrets)}.`, undo },
    );
    onDone();
  };
  return (
    <>
      {!areRemoved && collections.length > 1 && (
        <Button aria-label={`Move ${describe(secrets)}`} onClick={() => setMoving(true)}>
          Move
        </Button>
      )}
      <Button
        kind={areRemoved ? undefined : 'danger'}
        busy={busy}
        aria-label={`${areRemoved ? 'Restore' : 'Remove'} ${describe(secrets)}`}
        onClick={() => run(toggle)}
      >
        {areRemoved ? 'Restore' : 'Remove'}
      </Button>
      <Problem error={error} />
      {moving && <Move {...{ owner, secrets, collections, onDone }} onClose={() => setMoving(false)} />}
    </>
  );
}

function Move({ owner, secrets, collections, onDone, onClose }: Props & { onClose(): void }) {
  const [{ nameOf }, { access }, bindings] = [useViewer(), useAccess(), useBindings()];
  const [move, { run, busy, error }] = [useMove(owner), useAction()];
  const choices = collections.filter((name) => secrets.some(({ collection }) => collection !== name));
  const [to, setTo] = useState(choices[0] ?? '');
  const going = secrets.filter(({ collection }) => collection !== to);
  const from = [...new Set(going.map(({ collection }) => collection))];
  const readers = (names: string[]) =>
    new Set(names.flatMap((name) => access?.readersOf(name).map(nameOf) ?? []));
  const [before, after] = [readers(from), readers([to])];
  const anyBound = going.some((secret) => bindings?.some((binding) => keyOf(binding) === keyOf(secret)));
  const effects: [string, string[]][] = [
    ['Will be able to read', [...after].filter((name) => from.some((one) => !readers([one]).has(name)))],
    ['Will be able to use', anyBound ? (access?.usersOf(to).map(nameOf) ?? []) : []],
    [
      'Will no longer be given, though it may know the present value of',
      [...before].filter((name) => !after.has(name)),
    ],
  ];
  const said = effects.filter(([, names]) => names.length > 0);
  const submit = () =>
    run(async () => {
      await move(going, ({ name }) => ({ collection: to, name }), `Moved ${describe(going)} to ${to}.`);
      onClose();
      onDone(to);
    });
  return (
    <Dialog title={`Move ${describe(secrets)}`} onClose={onClose}>
      <Form onSubmit={submit}>
        <Choice
          label="To the collection"
          value={to}
          options={choices.map((name) => [name, name])}
          onChange={({ target }) => setTo(target.value)}
        />
        {said.map(([effect, names]) => (
          <p key={effect}>
            <span className="quiet">
              {effect} {going.length === 1 ? 'it' : 'them'}:
            </span>{' '}
            {names.slice(0, 12).join(', ')}
            {names.length > 12 && ` and ${names.length - 12} more`}
          </p>
        ))}
        {access && said.length === 0 && <p className="quiet">The same machines can read both.</p>}
        <Problem error={error} />
        <CancelOrSubmit verb="Move" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}
