import { useState } from 'react';
import { harnessName, USUAL_HARNESSES } from '../../../main/presentation/devices';
import { DAY, HOUR } from '../../../main/protocol/limits';
import type { ResultOf } from '../../../main/protocol/methods/table';
import { union } from '../../../main/protocol/records/scopes';
import { exactTime } from '../../../main/protocol/text/duration';
import { label } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { goTo } from '../../data/place';
import { useMethod } from '../../data/queries';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { Button } from '../../parts/button';
import { Choice, Field, splitList, Tick } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { Form } from '../../parts/screen';
import { NoSecretsHint } from './no-secrets-hint';

const TIME_OUTS = [HOUR, 12 * HOUR, DAY, 7 * DAY];

export function StartForm({ earlier }: { earlier?: ResultOf<'sessions.get'> }) {
  const [host, { has, nameOf }] = [useHost(), useViewer()];
  const { run, busy, error } = useAction();
  const [harness, setHarness] = useState(earlier?.harness ?? 'shell');
  const [machine, setMachine] = useState(earlier?.deviceId ?? '');
  const [tags, setTags] = useState('');
  const [keeps, setKeeps] = useState(earlier ? earlier.keepRunning === true : true);
  const keepRunning = (has('keep-running') && keeps) || undefined;
  const requires = splitList(tags);
  const plan = useMethod('sessions.plan', { harness, requires, keepRunning }, { keep: true });
  const { eligible = [], unfit = [] } = (!plan.error && plan.data) || {};
  const online = useMethod('devices.page', { limit: 50 }).data?.rows ?? [];
  const programs = union(
    union(USUAL_HARNESSES, [harness]),
    online.flatMap(({ vitals }) => vitals?.harnesses?.map(({ id }) => id) ?? []),
  );
  const target = machine ? eligible.find(({ deviceId }) => deviceId === machine) : eligible[0];
  const unfitChoice = unfit.filter(({ deviceId }) => deviceId === machine);
  const start = async (field: (name: string) => string) => {
    const prompt = field('prompt').replaceAll('\r\n', '\n');
    const work = {
      harness,
      requires,
      keepRunning,
      timeoutMs: Number(field('timeout')),
      prompt,
      deviceId: machine || undefined,
    };
    goTo(`sessions/${(await host.startSession(work)).sessionId}`);
  };
  return (
    <Form className="panel stack" onSubmit={(field) => run(() => start(field))}>
      <div className="row fields">
        <Choice
          label="Run"
          value={harness}
          options={programs.map((id) => [id, harnessName(id)])}
          onChange={({ target }) => setHarness(target.value)}
        />
        <Choice
          label="On"
          value={machine}
          options={[
            ['', eligible[0] ? `The best fit: ${nameOf(eligible[0])}` : 'None fits'],
            ...[...eligible, ...unfitChoice].map((one): [string, string] => [one.deviceId, nameOf(one)]),
          ]}
          onChange={({ target }) => setMachine(target.value)}
        />
        <Field
          label="Required tags"
          value={tags}
          placeholder="has-gpu"
          onChange={({ target }) => setTags(target.value)}
        />
      </div>
      <label className="field">
        <span>{harness === 'shell' ? 'Command' : 'Prompt'}</span>
        <textarea
          name="prompt"
          rows={Math.min(12, Math.max(2, earlier?.prompt?.split('\n').length ?? 0))}
          defaultValue={earlier?.prompt}
          spellCheck={false}
          required
        />
      </label>
      {target && <NoSecretsHint deviceId={target.deviceId} harness={harness} />}
      {unfit.length > 0 && (
        <details open={!target}>
          <summary>Machines that cannot run it ({unfit.length})</summary>
          <ul className="quiet">
            {unfit.slice(0, 20).map((one) => (
              <li key={one.deviceId}>
                {nameOf(one)}: {label(one.reason, 200)}
              </li>
            ))}
          </ul>
        </details>
      )}
      <Problem error={error ?? plan.error} />
      <div className="row">
        <div className="grow">
          {has('keep-running') && (
            <Tick label="Keep running while the gateway sleeps" on={keeps} onChange={setKeeps} />
          )}
        </div>
        <select name="timeout" aria-label="Time-out">
          {TIME_OUTS.map((ms) => (
            <option key={ms} value={ms}>
              Stop after {exactTime(ms)}
            </option>
          ))}
        </select>
        <Button type="submit" kind="primary" busy={busy || !target}>
          Start
        </Button>
      </div>
    </Form>
  );
}
