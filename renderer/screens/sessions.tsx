import { useState } from 'react';
import { exactTime } from '../../main/protocol/duration';
import { DAY, HOUR } from '../../main/protocol/limits';
import { describeSession } from '../../main/protocol/sessions';
import { label, timeAgo } from '../../main/protocol/text';
import { goTo, useAction, useMethod, useNow } from '../hooks';
import { useHost } from '../host/host';
import { Field, splitList, Tick, usePaged } from '../parts/fields';
import { Problem } from '../parts/notice';
import { Form, Screen } from '../parts/screen';
import { Output } from './session-output';

const TIME_OUTS = [HOUR, 12 * HOUR, DAY, 7 * DAY];
const HARNESSES = ['shell', 'claude-code', 'codex', 'openclaw'];

export function Sessions({ selected, canKeep }: { selected?: string; canKeep: boolean }) {
  const { data, error } = useMethod('sessions.list', {}, /^sessions\.changed$/);
  const now = useNow(30_000);
  const { rows, search, pager } = usePaged(
    data?.sessions ?? [],
    'Search sessions',
    ({ title, displayName, harness }) => `${title} ${displayName} ${harness}`,
    20,
  );
  if (selected) return <Output key={selected} sessionId={selected} onlyTail={!canKeep} />;
  return (
    <Screen title="Sessions">
      <Problem error={error} />
      <Start canKeep={canKeep} />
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
                {describeSession(session)}
              </span>
            </li>
          ))}
        </ul>
      )}
      {pager}
    </Screen>
  );
}

function Start({ canKeep }: { canKeep: boolean }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  const [harness, setHarness] = useState('shell');
  const [tags, setTags] = useState('');
  const [keeps, setKeeps] = useState(true);
  const keepRunning = (canKeep && keeps) || undefined;
  const requires = splitList(tags);
  const plan = useMethod('sessions.plan', { harness, requires, keepRunning }, /^devices\.changed$/);
  const { eligible = [], unfit = [] } = (!plan.error && plan.data) || {};
  const start = (field: (name: string) => string) =>
    run(async () =>
      goTo(
        `sessions/${(await host.startSession({ harness, requires, keepRunning, timeoutMs: Number(field('timeout')), prompt: field('prompt').replaceAll('\r\n', '\n'), deviceId: field('device') || undefined })).sessionId}`,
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
      <div className="row">
        <div className="grow">
          {canKeep && <Tick label="Keep running while the gateway sleeps" on={keeps} onChange={setKeeps} />}
        </div>
        <select name="timeout" aria-label="Time-out">
          {TIME_OUTS.map((ms) => (
            <option key={ms} value={ms}>
              Stop after {exactTime(ms)}
            </option>
          ))}
        </select>
      </div>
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
