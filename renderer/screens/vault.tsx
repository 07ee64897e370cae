import type { GatewayStatus } from '../../main/protocol/views';
import { useAction, useLoaded, useMethod } from '../hooks';
import { type Host, useHost } from '../host/host';
import { Exposed } from '../parts/exposed';
import { Problem } from '../parts/notice';
import { CheckWords } from '../parts/pictures';
import { Empty, Screen, Tabs } from '../parts/screen';
import { SetUpVault } from './first-run';
import { OfflineTimes } from './vault-offline';
import { Recipients } from './vault-recipients';
import { Secrets } from './vault-secrets';

export function Vault({ status, tab }: { status: GatewayStatus; tab?: string }) {
  if (status.clawdia?.vaultSetUp) return <OpenVault tab={tab} features={status.clawdia.features} />;
  return (
    <Screen title="Vault">
      <Empty title="Keep your secrets here">
        <p>
          Each machine that you approve can read them, and revoking it takes them back. Setting up shows a
          recovery key once.
        </p>
        <SetUpVault features={status.clawdia?.features ?? []} />
      </Empty>
    </Screen>
  );
}

function OpenVault({ tab, features }: { tab?: string; features: string[] }) {
  const host = useHost();
  const { data: overview, error } = useLoaded(
    async () => (await host.vaultOverview()) ?? null,
    '',
    host.listen,
    /^vault\.changed$/,
  );
  const signer = overview?.isOwner && features.includes('offline') ? host.app : undefined;
  const body = () => {
    if (tab === 'offline' && signer) return <OfflineTimes app={signer} />;
    if (tab === 'recipients') return <Recipients overview={overview ?? undefined} />;
    if (overview?.collections.length) return <Secrets overview={overview} />;
    if (overview === undefined) return null;
    return host.browser ? (
      <AskForAccess browser={host.browser} />
    ) : (
      <Empty title="This machine cannot read the vault">
        <p>
          An owner can grant it access. If the owner’s machine is lost, run <code>clawdia recover</code>.
        </p>
      </Empty>
    );
  };
  return (
    <Screen title="Vault">
      <Tabs
        tabs={[
          ['vault', 'Secrets'],
          ['vault/recipients', 'Recipients'],
          ...(signer ? [['vault/offline', 'Offline'] as [string, string]] : []),
        ]}
        current={tab === 'recipients' || (tab === 'offline' && signer) ? `vault/${tab}` : 'vault'}
      />
      <Problem error={error} />
      <Exposed />
      {body()}
    </Screen>
  );
}

function AskForAccess({ browser }: { browser: NonNullable<Host['browser']> }) {
  const { listen } = useHost();
  const { run, busy, error } = useAction();
  const access = useMethod('vault.access', {}, /^devices\.changed$/);
  const words = useLoaded(browser.checkWords, '', listen, /^devices\.changed$/);
  if (access.data?.waiting && words.data) {
    return (
      <Empty title="Waiting for the owner">
        <p>
          In the app, open Vault, then Recipients, or run <code>clawdia vault recipients</code>. It should
          show these words:
        </p>
        <CheckWords words={words.data} />
      </Empty>
    );
  }
  return (
    <Empty title="This browser cannot read the vault">
      <p>
        It can make a key that never leaves it. Once the owner grants that key, secrets are decrypted in this
        page.
      </p>
      <Problem error={error} />
      <button
        type="button"
        className="primary"
        disabled={busy}
        onClick={() => run(() => browser.askForVault().then(words.reload))}
      >
        Ask for access
      </button>
    </Empty>
  );
}
