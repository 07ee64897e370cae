import { Fragment, useState } from 'react';
import { harnessName } from '../../main/presentation/devices';
import type { Preferences } from '../../main/protocol/records/settings';
import { useAction } from '../data/action';
import { useOfApp } from '../data/queries';
import { invoke } from '../host/desktop';
import { Button } from '../parts/button';
import { Field, ListField, Switch } from '../parts/fields';
import { Problem } from '../parts/notice';

/** This machine's own settings, which are the same whichever gateway is chosen. */
export function MachineSettings() {
  const { run, error } = useAction();
  const [testing, [report, setReport]] = [useAction(), useState<string>()];
  const [command, setCommand] = useState<string>();
  const { data, error: loadError } = useOfApp('app.settings', () => invoke('app.settings', {}));
  if (!data) return <Problem error={loadError} />;
  const { allow, harnessSecrets, tags, alwaysOn, trustGateway, sshVouch, connectTimeoutSeconds } =
    data.preferences;
  const set = (changes: Partial<Preferences>) => run(() => invoke('app.setPreferences', changes));
  return (
    <>
      <Problem error={error} />
      <section className="panel stack">
        <h2>Work on this machine</h2>
        {data.harnesses.map((id) => (
          <Fragment key={id}>
            <Switch
              label={`Allow ${harnessName(id).replace('Shell', 'shell')}`}
              on={allow.includes(id)}
              onChange={(on) => set({ allow: on ? [...allow, id] : allow.filter((other) => other !== id) })}
              help={id === 'shell' && 'The owner can then run any command here, as you.'}
            />
            {allow.includes(id) && (
              <ListField
                label={`Secrets for ${harnessName(id).replace('Shell', 'shell')}`}
                list={harnessSecrets[id] ?? []}
                onChange={(names) => set({ harnessSecrets: { ...harnessSecrets, [id]: names } })}
                help="It gets only those that you name here. Their values are hidden in its output."
              />
            )}
          </Fragment>
        ))}
        <Switch
          label="Run work that no owner has signed"
          on={trustGateway}
          onChange={(on) => set({ trustGateway: on })}
          help="Whoever controls the gateway can then run work here."
        />
        <div className="row fields">
          <ListField label="Your tags" list={tags} onChange={(list) => set({ tags: list })} />
          <label className="field">
            <span>Always on</span>
            <select
              value={alwaysOn}
              onChange={({ target }) => set({ alwaysOn: target.value as Preferences['alwaysOn'] })}
            >
              <option value="auto">Detect it</option>
              <option value="yes">Yes</option>
              <option value="no">No</option>
            </select>
          </label>
        </div>
      </section>
      <section className="panel stack">
        <h2>This app</h2>
        <Switch
          label="Start at login"
          on={data.opensAtLogin}
          onChange={(on) => run(() => invoke('app.setOpensAtLogin', { on }))}
        />
        <Switch
          label="Approve a new machine’s commands over SSH"
          on={sshVouch}
          onChange={(on) => set({ sshVouch: on })}
          help="Approve an admitted machine’s first list of commands with no click, if you can log in to the gateway’s host as yourself."
        />
        <Field
          label="Seconds to wait for a gateway"
          type="number"
          min={1}
          max={600}
          defaultValue={connectTimeoutSeconds}
          onBlur={({ target }) => set({ connectTimeoutSeconds: Number(target.value) })}
        />
        <div className="row">
          <span className="grow">
            Self-test
            <small>
              Tries pairing, the keychain and the tray on a scratch copy, and gives a report with no secret in
              it.
            </small>
          </span>
          <Button
            busy={testing.busy}
            onClick={() => testing.run(() => invoke('app.selfTest', {}).then(setReport))}
          >
            Run the self-test
          </Button>
        </div>
        <Problem error={testing.error} />
        {report && (
          <>
            <pre className="output">{report}</pre>
            <div className="buttons">
              <Button onClick={() => invoke('app.copy', { text: report.slice(0, 8192) })}>
                Copy the report
              </Button>
            </div>
          </>
        )}
        {data.hasLauncher && (
          <div className="row">
            <span className="grow">
              The clawdia command
              <small>
                {command
                  ? `It is at ${command}. That folder must be on your PATH.`
                  : 'Use Clawdia from a terminal.'}
              </small>
            </span>
            <Button onClick={() => run(() => invoke('app.installCommand', {}).then(setCommand))}>
              Install the command
            </Button>
          </div>
        )}
        <div className="row">
          <span className="grow">
            Clawdia {data.version}
            <small>{data.keys ? `Keys are ${data.keys}.` : 'No keys have been made yet.'}</small>
          </span>
          <Button onClick={() => invoke('app.quit', {})}>Quit</Button>
        </div>
      </section>
    </>
  );
}
