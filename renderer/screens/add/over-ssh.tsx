import { Check, LoaderCircle } from 'lucide-react';
import { useEffect, useState } from 'react';
import { ADD_STEPS, type AddStep } from '../../../main/presentation/add-steps';
import { useAction } from '../../data/action';
import { goTo } from '../../data/place';
import { useOfApp } from '../../data/queries';
import { useViewer } from '../../data/viewer';
import { invoke } from '../../host/desktop';
import { type App, useHost } from '../../host/host';
import { Button } from '../../parts/button';
import { Field, Tick } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { Form } from '../../parts/screen';
import { useToast } from '../../parts/toast';
import { useNewAccess } from './new-access';

const HOSTS_SHOWN = 12;

export function OverSsh({ app, first }: { app: App; first: string }) {
  const [{ listen }, { hasVault, runsWork }, toast] = [useHost(), useViewer(), useToast()];
  const { run, busy, error } = useAction();
  const hosts = useOfApp('ssh.hosts', () => invoke('ssh.hosts', {})).data ?? [];
  const [host, setHost] = useState(first);
  const [allowsShell, setAllowsShell] = useState(false);
  const [steps, setSteps] = useState<AddStep[]>([]);
  const { chosen, isUntouched, field } = useNewAccess();
  useEffect(
    () => listen((event, step) => event === 'add.step' && setSteps((before) => [...before, step as AddStep])),
    [listen],
  );
  const add = async (name: string) => {
    setSteps([]);
    // With nothing chosen, a new machine reads `default`, and one that is being upgraded keeps what it has.
    const access = hasVault && !isUntouched ? chosen : {};
    const added = await app('ssh.add', {
      host: host.trim(),
      name: name.trim() || undefined,
      allow: allowsShell ? ['shell'] : [],
      ...access,
    });
    toast({
      text: [`${added.upgraded ? 'Upgraded' : 'Added'} ${added.displayName}.`, ...added.notes]
        .join(' ')
        .replaceAll('`', ''),
      stays: added.notes.length > 0,
    });
    goTo(`devices/${added.deviceId}`);
  };
  return (
    <Form className="panel stack" onSubmit={(fields) => run(() => add(fields('name')))}>
      <p>
        Clawdia logs in, installs itself, pairs the machine and starts its agent. The machine needs only Node
        18.19, and need not be able to reach this one. A machine that is paired already is upgraded.
      </p>
      <div className="row fields">
        <Field
          label="SSH host"
          value={host}
          list="ssh-hosts"
          placeholder="user@host"
          required
          onChange={({ target }) => setHost(target.value)}
        />
        <Field label="Name (optional)" name="name" maxLength={80} />
      </div>
      <datalist id="ssh-hosts">
        {hosts.map((one) => (
          <option key={one} value={one} />
        ))}
      </datalist>
      {hosts.length > 0 && (
        <div className="buttons start">
          <span className="quiet">From your SSH configuration:</span>
          {hosts.slice(0, HOSTS_SHOWN).map((one) => (
            <Button key={one} aria-pressed={one === host} onClick={() => setHost(one)}>
              {one}
            </Button>
          ))}
        </div>
      )}
      {hasVault && field}
      {runsWork && (
        <Tick label="Let me run shell commands there" on={allowsShell} onChange={setAllowsShell} />
      )}
      {busy && (
        <ul className="progress-steps" aria-live="polite">
          {steps.map((step, index) => (
            <li key={step} className="with-icon">
              {index < steps.length - 1 ? (
                <Check role="img" aria-label="Done" />
              ) : (
                <LoaderCircle className="turning" aria-hidden />
              )}
              {ADD_STEPS[step]}
            </li>
          ))}
        </ul>
      )}
      <Problem error={error} />
      <div className="buttons">
        <Button type="submit" kind="primary" busy={busy}>
          Add this machine
        </Button>
      </div>
    </Form>
  );
}
