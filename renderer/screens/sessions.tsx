import { useLayoutEffect, useRef, useState } from 'react';
import type { ResultOf } from '../../main/protocol/methods/table';
import { label, plainText, timeAgo } from '../../main/protocol/text';
import { goTo, useAction, useMethod, useNow } from '../hooks';
import { useHost } from '../host/host';
import { Field, splitList, usePaged } from '../parts/fields';
import { Notice, Problem } from '../parts/notice';
import { Form, Screen } from '../parts/screen';

const HARNESSES = ['shell', 'claude-code', 'codex', 'openclaw'];

function describe({ state, code }: ResultOf<'sessions.list'>['sessions'][number]): string {
  if (state === 'exited') return code === 0 ? 'Finished' : `Failed with code ${code}`;
  return {
    running: 'Running',
    cancelled: 'Cancelled',
    'timed-out': 'Timed out',
    interrupted: 'Interrupted',
    revoked: 'Ended by a revocation',
    refused: 'Refused',
  }[state];
}

export function Sessions({ selected }: { selected?: string }) {
  const { data, error } = useMethod('sessions.list', {}, /^sessions\.changed$/);
  const now = useNow(30_000);
  const { rows, search, pager } = usePaged(
    data?.sessions ?? [],
    'Search sessions',
    ({ title, displayName, harness }) => `${title} ${displayName} ${harness}`,
    20,
  );
  if (selected) return <Output key={selected} sessionId={selected} />;
  return (
    <Screen title="Sessions">
      <Problem error={error} />
      <Start />
      {search}
      {rows.length > 0 && (
        <ul className="panel list">
          {rows.map((session) => (
            <li key={session.sessionId} className="row">
              <div className="grow">
                <a href={`#sessions/${session.sessionId}`}>{label(session.title) || 'No prompt'}</a>
                <p className="quiet">
                  {label(session.harness)} on {label(session.displayName)} ·{' '}
                  {timeAgo(session.startedAtMs, now)}
                </p>
              </div>
              <span className={`state ${session.state === 'running' ? 'connected' : ''}`}>
                {describe(session)}
              </span>
            </li>
          ))}
        </ul>
      )}
      {pager}
    </Screen>
  );
}

function Start() {
  const host = useHost();
  const { run, busy, error } = useAction();
  const [harness, setHarness] = useState('shell');
  const [tags, setTags] = useState('');
  const requires = splitList(tags);
  const plan = useMethod('sessions.plan', { harness, requires }, /^devices\.changed$/);
  const { eligible = [], unfit = [] } = (!plan.error && plan.data) || {};
  const start = (field: (name: string) => string) =>
    run(async () =>
      goTo(
        `sessions/${(await host.startSession({ harness, requires, prompt: field('prompt').replaceAll('\r\n', '\n'), deviceId: field('device') || undefined })).sessionId}`,
      ),
    );
  return (
    <Form className="panel stack" onSubmit={start}>
      <div className="row fields">
        <Field
          label="Harness"
          value={harness}
          list="harnesses"
          required
          onChange={({ target }) => setHarness(target.value)}
        />
        <Field
          label="Required tags"
          value={tags}
          placeholder="has-gpu"
          onChange={({ target }) => setTags(target.value)}
        />
        <label className="field">
          <span>Machine</span>
          <select name="device">
            <option value="">
              {eligible[0] ? `The best fit (${label(eligible[0].displayName)})` : 'None fits'}
            </option>
            {eligible.map(({ deviceId, displayName }) => (
              <option key={deviceId} value={deviceId}>
                {label(displayName)}
              </option>
            ))}
          </select>
        </label>
      </div>
      <datalist id="harnesses">
        {HARNESSES.map((id) => (
          <option key={id} value={id} />
        ))}
      </datalist>
      <label className="field">
        <span>{harness === 'shell' ? 'Command' : 'Prompt'}</span>
        <textarea name="prompt" rows={2} spellCheck={false} required />
      </label>
      {unfit.length > 0 && (
        <details open={eligible.length === 0}>
          <summary>Machines that cannot run it ({unfit.length})</summary>
          <ul className="quiet">
            {unfit.slice(0, 20).map(({ deviceId, displayName, reason }) => (
              <li key={deviceId}>
                {label(displayName)}: {label(reason, 200)}
              </li>
            ))}
          </ul>
        </details>
      )}
      <Problem error={error} />
      <div className="buttons">
        <button type="submit" className="primary" disabled={busy || eligible.length === 0}>
          Start
        </button>
      </div>
    </Form>
  );
}

function Output({ sessionId }: { sessionId: string }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  const { data: session, error: loadError } = useMethod('sessions.get', { sessionId }, /^sessions\.changed$/);
  const output = useRef<HTMLPreElement>(null);
  const following = useRef(true);
  useLayoutEffect(() => {
    if (session && following.current) output.current?.scrollTo(0, output.current.scrollHeight);
  }, [session]);
  const stop = session?.state === 'running' && (
    <button
      type="button"
      className="danger"
      disabled={busy}
      onClick={() => run(() => host.call('sessions.cancel', { sessionId }))}
    >
      Stop
    </button>
  );
  return (
    <Screen
      title="Session"
      action={
        <>
          <a className="button" href="#sessions">
            All sessions
          </a>
          {stop}
        </>
      }
    >
      <Problem error={loadError ?? error} />
      {session && (
        <>
          <div className="row">
            <p className="grow">
              <code>{label(session.title)}</code>{' '}
              <span className="quiet">on {label(session.displayName)}</span>
            </p>
            <span role="status" className={`state ${session.state === 'running' ? 'connected' : ''}`}>
              {describe(session)}
            </span>
          </div>
          {session.message && <Notice tone="warning" title={session.message} />}
          <pre
            // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it.
            tabIndex={0}
            role="log"
            aria-label="Output"
            ref={output}
            className="output tall"
            onScroll={({ currentTarget: { scrollTop, clientHeight, scrollHeight } }) => {
              following.current = scrollTop + clientHeight >= scrollHeight - 24;
            }}
          >
            {plainText(session.tail) || 'No output.'}
          </pre>
        </>
      )}
    </Screen>
  );
}
