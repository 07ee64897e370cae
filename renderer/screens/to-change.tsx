// Lists the secrets that a revoked reader could still know, until each is changed or marked.

import { ExternalLink } from 'lucide-react';
import { useEffect } from 'react';
import { keyPageOf } from '../../main/presentation/key-pages';
import { ClawdiaError } from '../../main/protocol/errors';
import type { Exposure } from '../../main/protocol/methods/vault';
import { shownAs } from '../../main/protocol/records/halves';
import { label, shortId } from '../../main/protocol/text/text';
import { useAction } from '../data/action';
import { useRemembered } from '../data/remembered';
import { useExposed, useJoined, useOverview, useOwner } from '../data/vault';
import { invoke, isDesktop } from '../host/desktop';
import type { App } from '../host/host';
import { Button, LinkButton } from '../parts/button';
import { typedValue, usePaged, ValueField } from '../parts/fields';
import { Problem } from '../parts/notice';
import { Empty, Form, Screen } from '../parts/screen';
import { useToast } from '../parts/toast';
import { placeOfSecret } from './vault/place';

const wasFetched = ({ exposedTo }: Exposure) => exposedTo.some(({ fetched }) => fetched);

/** Names the former readers of a secret. Ids are included, since a replacement machine may reuse a name. */
export function whoKnows({ exposedTo }: Exposure): string {
  const group = (verb: string, fetched: boolean) => {
    const names = exposedTo
      .filter((one) => one.fetched === fetched)
      .map(
        ({ deviceId, displayName }) =>
          label(displayName) + (deviceId === 'recovery' ? '' : ` (${shortId(deviceId)})`),
      );
    return names.length > 0 ? [`${verb} by ${names.join(', ')}`] : [];
  };
  return [...group('Fetched', true), ...group('Could have been read', false)].join('. ');
}

export function ToChange() {
  const [exposed, owner, joined] = [useExposed(), useOwner(), useJoined()];
  const [longest, setLongest] = useRemembered('to-change');
  const left = exposed?.length;
  useEffect(() => {
    if (left !== undefined && (left > longest || (left === 0 && longest > 0))) setLongest(left);
  });
  const fetchedFirst = [...(exposed ?? [])].sort((a, b) => Number(wasFetched(b)) - Number(wasFetched(a)));
  const { rows, search, pager } = usePaged(
    fetchedFirst,
    'Search these secrets',
    ({ name, collection }) => `${name} ${collection}`,
  );
  const total = Math.max(longest, left ?? 0);
  if (left === 0)
    return (
      <Screen title="Secrets to change">
        <Empty title="Nothing is left to change">
          <p>No device that has lost its access knows a secret that you still use.</p>
          <LinkButton to="devices">See your devices</LinkButton>
        </Empty>
      </Screen>
    );
  return (
    <Screen title="Secrets to change">
      <p className="quiet">
        Taking access back cannot make a machine forget. Get a new value from where each secret was issued,
        cancel the old one there, and store the new one {owner ? 'here' : 'in the app'}.
      </p>
      {left !== undefined && (
        <label className="field">
          <span>
            <strong>
              {total - left} of {total} done.
            </strong>{' '}
            {fetchedFirst.some(wasFetched)
              ? 'Those that a machine has fetched are listed first.'
              : left > 0 && 'None of those that are left was ever fetched.'}
          </span>
          <progress value={total - left} max={total} />
        </label>
      )}
      {search}
      {rows.length > 0 && (
        <ul className="panel list">
          {rows.map((secret) => (
            <li key={`${secret.collection}/${secret.name}`} className="stack tight">
              <div className="row top">
                <div className="grow">
                  <a className="name" href={`#${placeOfSecret(secret)}`}>
                    <code>{secret.name}</code>
                  </a>{' '}
                  <span className="quiet">in {shownAs(secret.collection, joined)}</span>
                  <p className={wasFetched(secret) ? 'failed-text' : 'quiet'}>{whoKnows(secret)}</p>
                </div>
                <KeyPage name={secret.name} />
              </div>
              {owner && <Remedies owner={owner} secret={secret} />}
            </li>
          ))}
        </ul>
      )}
      {pager}
    </Screen>
  );
}

function KeyPage({ name }: { name: string }) {
  const page = keyPageOf(name);
  if (!page) return null;
  return (
    <a
      className="with-icon"
      href={page.url}
      target="_blank"
      rel="noreferrer"
      onClick={(event) => {
        if (!isDesktop) return;
        event.preventDefault();
        void invoke('app.openKeyPage', { name });
      }}
    >
      Get a new one from {page.provider}
      <ExternalLink aria-hidden />
    </a>
  );
}

function Remedies({ owner, secret: { collection, name } }: { owner: App; secret: Exposure }) {
  const { run, busy, error } = useAction();
  const [toast, overview] = [useToast(), useOverview().data];
  const mark = (kind: 'not-secret' | 'changed', text: string) => (
    <Button
      kind="link"
      busy={busy}
      aria-label={`${text}: ${name}`}
      onClick={() =>
        run(async () => {
          await owner('vault.mark', { collection, name, mark: kind });
          toast({
            text: `${name}: ${text.toLowerCase()}.`,
            undo: () => owner('vault.mark', { collection, name }),
          });
        })
      }
    >
      {text}
    </Button>
  );
  const save = async (value: string) => {
    if (!value.trim()) throw new ClawdiaError('USAGE', 'That is only blank space.', 'Paste the new value.');
    const replaces =
      overview?.secrets.find((one) => one.collection === collection && one.name === name)?.versions[0]
        ?.version ?? 0;
    const { changed } = await owner('vault.set', { collection, name, value, replaces });
    toast({ text: changed ? `Stored a new ${name}.` : `That is the value that ${name} already has.` });
  };
  return (
    <>
      <Form className="row" onSubmit={(field) => run(() => save(typedValue(field('value'))))}>
        <ValueField label={`New value of ${name}`} hideLabel />
        <Button type="submit" busy={busy} aria-label={`Save ${name}`}>
          Save
        </Button>
        {mark('not-secret', 'Not a secret')}
        {mark('changed', 'Changed at its source')}
      </Form>
      <Problem error={error} />
    </>
  );
}
