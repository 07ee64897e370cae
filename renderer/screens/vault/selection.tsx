// What can be done to one secret or to several at once, each with Undo.

import { useState } from 'react';
import { shownAs } from '../../../main/protocol/records/halves';
import { count } from '../../../main/protocol/text/text';
import type { SecretRow } from '../../../main/vault/reader/overview';
import { useAction } from '../../data/action';
import { useAccess, useJoined, useStandings } from '../../data/vault';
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
    const { places, notes } = await owner('vault.move', { moves });
    const back = moves.flatMap(({ from }, index) => (places[index] ? { from: places[index], to: from } : []));
    toast({
      text: `${said} ${notes[0]?.replaceAll('`', '') ?? ''}`.trim(),
      undo: () => owner('vault.move', { moves: back }),
    });
    return places[0];
  };
}

interface Props {
  owner: App;
  secrets: SecretRow[];
  collections: string[];
  /** `to` is where the first of them has moved to. */
  onDone(to?: EntryName): void;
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
  const [{ nameOf }, { access }, standings, joined] = [useViewer(), useAccess(), useStandings(), useJoined()];
  const [move, { run, busy, error }] = [useMove(owner), useAction()];
  const homeOf = ({ collection }: SecretRow) => shownAs(collection, joined);
  const choices = collections.filter((name) => secrets.some((secret) => homeOf(secret) !== name));
  const [to, setTo] = useState(choices[0] ?? '');
  const going = secrets.filter((secret) => homeOf(secret) !== to);
  const keys = standings?.filter((one) => going.some((secret) => keyOf(secret) === keyOf(one))) ?? [];
  const plain = going.filter((secret) => !keys.some((key) => key.isMeant && keyOf(key) === keyOf(secret)));
  const from = [...new Set(plain.map(({ collection }) => collection))];
  const readers = (names: string[]) =>
    new Set(
      names.flatMap(
        (name) =>
          access
            ?.readersOf(name)
            .filter((one) => !one.owner)
            .map(nameOf) ?? [],
      ),
    );
  const [before, after] = [readers(from), readers([to])];
  const bound = keys.filter(({ boundTo }) => boundTo);
  const users = [
    ...(bound.some(({ isMeant }) => isMeant) ? after : []),
    ...(access?.usersOf(to).map(nameOf) ?? []),
  ];
  const effects: [string, string[]][] = [
    ['Will be able to read', [...after].filter((name) => from.some((one) => !readers([one]).has(name)))],
    ['Will be able to use', bound.length > 0 ? users : []],
    [
      'Will no longer be given, though it may know the present value of',
      [...before].filter((name) => !after.has(name)),
    ],
  ];
  const said = effects.filter(([, names]) => names.length > 0);
  const submit = () =>
    run(async () => {
      const first = await move(
        going,
        ({ name }) => ({ collection: to, name }),
        `Moved ${describe(going)} to ${to}.`,
      );
      onClose();
      onDone(first);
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
        {access && said.length === 0 && (
          <p className="quiet">
            That changes nothing about who can read {going.length === 1 ? 'it' : 'them'}.
          </p>
        )}
        <Problem error={error} />
        <CancelOrSubmit verb="Move" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}
