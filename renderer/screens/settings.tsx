import type { GatewaySettings } from '../../main/protocol/records/settings';
import type { GatewayStatus } from '../../main/protocol/records/views';
import { useAction } from '../data/action';
import { useLive, useMethod } from '../data/queries';
import { useViewer } from '../data/viewer';
import { type Host, useHost } from '../host/host';
import { Button } from '../parts/button';
import { ShortId } from '../parts/copy';
import { ListField, Switch } from '../parts/fields';
import { Problem } from '../parts/notice';
import { Screen } from '../parts/screen';
import { MachineSettings } from './machine-settings';

export function Settings() {
  const { gateway, isAdmin } = useViewer();
  const { app, browser } = useHost();
  return (
    <Screen title="Settings">
      {gateway && isAdmin && <OfGateway gateway={gateway} />}
      {app && <MachineSettings />}
      {browser && <OfBrowser browser={browser} />}
    </Screen>
  );
}

function OfGateway({ gateway: { network, mode } }: { gateway: NonNullable<GatewayStatus['clawdia']> }) {
  const host = useHost();
  const { run, error } = useAction();
  const { data: settings, error: loadError } = useMethod('settings.get', {});
  const { canConfirm } = useViewer();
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
      {canConfirm && (
        <div className="row">
          <span className="grow">
            Void every token<small>Every other machine and phone must be approved again.</small>
          </span>
          <Button kind="danger" onClick={() => run(host.rotateKey)}>
            Void all tokens…
          </Button>
        </div>
      )}
    </section>
  );
}

function OfBrowser({ browser }: { browser: NonNullable<Host['browser']> }) {
  const { run, busy, error } = useAction();
  const { data: passkey } = useLive('browser.passkey', {}, browser.passkey);
  const about = !passkey?.possible
    ? 'Browsers allow none at this address, so from here you can suspend a device, and not revoke it.'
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
          <Button kind="primary" busy={busy} onClick={() => run(browser.addPasskey)}>
            Add a passkey
          </Button>
        )}
      </div>
      <div className="row">
        <span className="grow">
          Sign out<small>It is removed from your devices.</small>
        </span>
        <Button busy={busy} onClick={() => run(browser.signOut)}>
          Sign out
        </Button>
      </div>
    </section>
  );
}
