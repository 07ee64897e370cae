import { Plus } from 'lucide-react';
import { useMemo } from 'react';
import { shownAs } from '../../../main/protocol/records/halves';
import { useAction } from '../../data/action';
import { useLive } from '../../data/queries';
import { useJoined, useOverview, useOwner } from '../../data/vault';
import { useViewer } from '../../data/viewer';
import { type Host, useHost } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { Problem } from '../../parts/notice';
import { CheckWords } from '../../parts/pictures';
import { Empty, Screen, Tabs } from '../../parts/screen';
import { Collections } from './collections';
import { Import } from './import';
import { Recovery } from './recovery';
import { Secrets } from './secrets';
import { SetUpVault } from './set-up';

const TABS: [string, string][] = [
  ['vault', 'Secrets'],
  ['vault/collections', 'Collections'],
  ['vault/recovery', 'Backup and recovery'],
];

/** `part` and `path` are what follows `#vault/`. */
export function Vault({ part, path }: { part?: string; path: string[] }) {
  const [{ browser }, { hasVault }, owner] = [useHost(), useViewer(), useOwner()];
  const [{ data, error }, joined] = [useOverview(), useJoined()];
  const overview = useMemo(
    () =>
      data && { ...data, collections: [...new Set(data.collections.map((name) => shownAs(name, joined)))] },
    [data, joined],
  );
  if (!hasVault)
    return (
      <Screen title="Vault">
        <Empty title="Keep your secrets here">
          <p>
            Each machine that you approve can read them, and revoking it takes them back. Setting up shows a
            recovery key once.
          </p>
          <SetUpVault />
        </Empty>
      </Screen>
    );
  if (owner && overview && part === 'import')
    return <Import owner={owner} collections={overview.collections} />;
  const tab = owner && (part === 'collections' || part === 'recovery') ? part : undefined;
  const body = () => {
    if (overview === undefined) return null;
    if (owner && overview && tab === 'collections') return <Collections owner={owner} overview={overview} />;
    if (owner && tab === 'recovery') return <Recovery owner={owner} />;
    if (overview?.collections.length)
      return (
        <Secrets
          overview={overview}
          selected={part === 'secret' ? path.join('/') : undefined}
          adding={part === 'new'}
        />
      );
    if (browser) return <AskForAccess browser={browser} />;
    return (
      <Empty title="This machine cannot read the vault">
        <p>
          An owner can grant it access. If the owner’s machine is lost, run <code>clawdia recover</code>.
        </p>
      </Empty>
    );
  };
  const actions = owner && !tab && (
    <>
      <LinkButton to="vault/import">Import a .env file</LinkButton>
      <LinkButton to="vault/new" kind="primary" icon={Plus}>
        Add a secret
      </LinkButton>
    </>
  );
  return (
    <Screen title="Vault" action={actions}>
      {owner && <Tabs tabs={TABS} current={tab ? `vault/${tab}` : 'vault'} />}
      <Problem error={error} />
      {body()}
    </Screen>
  );
}

function AskForAccess({ browser }: { browser: NonNullable<Host['browser']> }) {
  const { run, busy, error } = useAction();
  const { data: words, reload } = useLive(
    'browser.vault',
    {},
    async () => (await browser.wordsIfWaiting()) ?? null,
  );
  if (words)
    return (
      <Empty title="Waiting for the owner">
        <p>The app shows this request under Requests. It should have these words:</p>
        <CheckWords words={words} />
      </Empty>
    );
  return (
    <Empty title="This browser cannot read the vault">
      <p>
        It can make a key that never leaves it. Once the owner grants that key, secrets are decrypted in this
        page.
      </p>
      <Problem error={error} />
      <Button
        kind="primary"
        busy={busy}
        onClick={() => run(() => browser.askForVault().then(() => reload()))}
      >
        Ask for access
      </Button>
    </Empty>
  );
}
