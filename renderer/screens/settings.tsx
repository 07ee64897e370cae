import type { GatewaySettings } from '../../main/protocol/settings';
import type { GatewayStatus } from '../../main/protocol/views';
import { useAction, useMethod } from '../hooks';
import { type Host, useHost } from '../host/host';
import { ShortId } from '../parts/copy';
import { ListField, Switch } from '../parts/fields';
import { Problem } from '../parts/notice';
import { Screen } from '../parts/screen';
import { MachineSettings } from './machine-settings';

export function Settings({ status: { clawdia, scopes } }: { status: GatewayStatus }) {
  const { app, browser } = useHost();
  return (
    <Screen title="Settings">
      {clawdia && scopes.includes('operator.admin') && <OfGateway gateway={clawdia} />}
      {app && <MachineSettings />}
      {browser && <OfBrowser browser={browser} />}
    </Screen>
  );
}

function OfGateway({ gateway: { network, mode } }: { gateway: NonNullable<GatewayStatus['clawdia']> }) {
  const host = useHost();
  const { run, error } = useAction();
  const { data: settings, error: loadError } = useMethod('settings.get', {}, /^settings\.changed$/);
  const set = (changes: Partial<GatewaySettings>) => run(() => host.call('settings.set', changes));
  if (!settings) return <Problem error={loadError} />;
  return (
    <section className="panel stack">
      <h2>The gateway</h2>
      <Problem error={error} />
      <Switch
        label="Allow the network"
        on={settings.network}
        onChange={(on) => set({ network: on })}
        help={
          settings.network
            ? `Other devices reach it at ${network.url}`
            : 'It listens only on its own machine.'
        }
      />
      {network.pin && (
        <p className="quiet">
          Certificate pin: <ShortId id={network.pin} what="the certificate pin" />
        </p>
      )}
      <Switch
        label="Pause pairing"
        on={settings.pairingPaused}
        onChange={(pairingPaused) => set({ pairingPaused })}
        help="Machines cannot ask to join. Invites still work."
      />
      <Switch
        label="Admit machines that SSH proves are yours"
        on={settings.sshProof}
        onChange={(sshProof) => set({ sshProof })}
        help="When a machine on your private network asks, log in to it and compare its keys. It must be in known_hosts."
      />
      {settings.sshProof && (
        <ListField
          label="Other SSH hosts to check"
          list={settings.sshProofHosts}
          onChange={(sshProofHosts) => set({ sshProofHosts })}
          help="Aliases or user@host, for machines outside the private network or with their own login."
        />
      )}
      {settings.sshProof && mode === 'full' && (
        <ListField
          label="Collections that such machines get"
          list={settings.sshProofCollections}
          onChange={(sshProofCollections) => set({ sshProofCollections })}
          help="With none, they get no secrets."
        />
      )}
      <div className="row">
        <span className="grow">
          Void every token<small>Every other machine and phone must be approved again.</small>
        </span>
        <button type="button" className="danger" onClick={() => run(host.rotateKey)}>
          Void all tokens…
        </button>
      </div>
    </section>
  );
}

function OfBrowser({ browser }: { browser: NonNullable<Host['browser']> }) {
  const { run, busy, error } = useAction();
  const { data: passkey } = useMethod('passkey.status', {}, /^devices\.changed$/);
  const about = !passkey?.possible
    ? 'Browsers allow none at this address, so revoking is left to the app and the command line.'
    : passkey.enrolled
      ? 'It renews your sign-in, and confirms what cannot be undone.'
      : passkey.mayEnrol
        ? 'One would renew your sign-in, and let you revoke from here.'
        : 'To add one, sign in again with a new link.';
  return (
    <section className="panel stack">
      <h2>This browser</h2>
      <Problem error={error} />
      <div className="row">
        <span className="grow">
          {passkey?.enrolled ? 'It has a passkey' : 'It has no passkey'}
          <small>{about}</small>
        </span>
        {passkey?.possible && passkey.mayEnrol && !passkey.enrolled && (
          <button type="button" className="primary" disabled={busy} onClick={() => run(browser.addPasskey)}>
            Add a passkey
          </button>
        )}
      </div>
      <div className="row">
        <span className="grow">
          Sign out<small>It is removed from your devices.</small>
        </span>
        <button type="button" disabled={busy} onClick={() => run(browser.signOut)}>
          Sign out
        </button>
      </div>
    </section>
  );
}
