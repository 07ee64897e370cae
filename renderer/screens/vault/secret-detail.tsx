import { ChevronLeft, Copy, Eye, EyeOff } from 'lucide-react';
import { useEffect, useState } from 'react';
import type { Named } from '../../../main/presentation/devices';
import type { Standing } from '../../../main/presentation/protection';
import { TIMES } from '../../../main/protocol/limits';
import { shownAs } from '../../../main/protocol/records/halves';
import type { SecretRow } from '../../../main/vault/reader/overview';
import { useAction } from '../../data/action';
import { goTo } from '../../data/place';
import { useMethod } from '../../data/queries';
import { useAccess, useExposed, useJoined, useOwner, useStandings } from '../../data/vault';
import { useViewer } from '../../data/viewer';
import { type App, useHost } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { Notice, Problem } from '../../parts/notice';
import { Facts } from '../../parts/screen';
import { useToast } from '../../parts/toast';
import { Ago, When } from '../../parts/when';
import { whoKnows } from '../to-change';
import { BindingOf } from './binding';
import { keyOf, placeOfSecret } from './place';
import { ProtectionOf } from './protecting';
import { ChangeSecret, RenameSecret } from './secret-dialogs';
import { Selection, versionOf } from './selection';

const NAMED_DEVICES = 12;

export function SecretDetail({ secret, collections }: { secret: SecretRow; collections: string[] }) {
  const [owner, { has }] = [useOwner(), useViewer()];
  const [editing, setEditing] = useState<{ Dialog: typeof ChangeSecret; secret: SecretRow }>();
  const exposure = useExposed()?.find((one) => keyOf(one) === keyOf(secret));
  const { name, removed } = secret;
  const collection = shownAs(secret.collection, useJoined());
  const [standing] = useStandings(secret) ?? [];
  return (
    <div className="stack">
      <a className="back" href="#vault">
        <ChevronLeft aria-hidden />
        All secrets
      </a>
      <div>
        <h2>
          <code>{name}</code>
        </h2>
        <p className="quiet">{removed ? `Removed from ${collection}` : `In ${collection}`}</p>
      </div>
      {exposure && (
        <Notice
          tone="warning"
          title="Change this secret"
          action={<LinkButton to="change">See the list</LinkButton>}
        >
          {whoKnows(exposure)}
        </Notice>
      )}
      {!removed && <Value key={versionOf(secret)} secret={secret} />}
      {owner && (
        <div className="buttons start">
          {!removed && (
            <Button
              aria-label={`Change ${name}`}
              onClick={() => setEditing({ Dialog: ChangeSecret, secret })}
            >
              Change
            </Button>
          )}
          {!removed && (
            <Button
              aria-label={`Rename ${name}`}
              onClick={() => setEditing({ Dialog: RenameSecret, secret })}
            >
              Rename
            </Button>
          )}
          <Selection
            owner={owner}
            secrets={[secret]}
            collections={collections}
            onDone={(to) => to && goTo(placeOfSecret(to))}
          />
        </div>
      )}
      {!removed && owner && standing && <ProtectionOf owner={owner} standing={standing} />}
      {!removed && <Readers secret={secret} standing={standing} />}
      {!removed && owner && has('use') && <BindingOf owner={owner} secret={secret} />}
      <History owner={owner} secret={secret} />
      {owner && editing && (
        <editing.Dialog owner={owner} secret={editing.secret} onClose={() => setEditing(undefined)} />
      )}
    </div>
  );
}

function Value({ secret }: { secret: SecretRow }) {
  const [host, toast, { run, error }] = [useHost(), useToast(), useAction()];
  const [value, setValue] = useState<string>();
  useEffect(() => {
    const timer = value === undefined ? undefined : setTimeout(() => setValue(undefined), TIMES.reveal);
    return () => clearTimeout(timer);
  }, [value]);
  const hidden = value === undefined;
  const copied = `Copied ${secret.name}. The clipboard is cleared in ${TIMES.clipboard / 1000} seconds.`;
  const copy = () => run(() => host.copySecret(secret).then(() => toast({ text: copied })));
  return (
    <>
      <div className="value">
        <pre>{hidden ? '••••••••••••••••' : value}</pre>
        <Button
          kind="plain"
          icon={hidden ? Eye : EyeOff}
          aria-label={`${hidden ? 'Reveal' : 'Hide'} ${secret.name}`}
          title={hidden ? 'Reveal' : 'Hide'}
          onClick={() => (hidden ? run(() => host.reveal(secret).then(setValue)) : setValue(undefined))}
        />
        <Button kind="plain" icon={Copy} aria-label={`Copy ${secret.name}`} title="Copy" onClick={copy} />
      </div>
      <Problem error={error} />
    </>
  );
}

function Readers({ secret: { collection, name }, standing }: { secret: SecretRow; standing?: Standing }) {
  const [{ nameOf, seesReads }, { access }] = [useViewer(), useAccess()];
  const fetches = useMethod('vault.fetchedBy', { collection, names: [name] }, { enabled: seesReads }).data
    ?.fetches;
  const uses = useMethod('broker.log', { secret: { collection, name }, limit: 1 }, { enabled: seesReads })
    .data?.entries;
  const [last] = [
    ...(fetches ?? []).map((one) => ({ ...one, at: one.lastAt, verb: 'Read' })),
    ...(uses ?? []).map((one) => ({ ...one, verb: 'Used' })),
  ].sort((a, b) => b.at - a.at);
  const devices = (all: Named[] = []) =>
    all.length > 0 && (
      <ul className="tags">
        {all.slice(0, NAMED_DEVICES).map((device) => (
          <li key={device.deviceId}>
            <a href={`#devices/${device.deviceId}`}>
              <bdi>{nameOf(device)}</bdi>
            </a>
          </li>
        ))}
        {all.length > NAMED_DEVICES && (
          <li>
            <a href="#access">and {all.length - NAMED_DEVICES} more</a>
          </li>
        )}
      </ul>
    );
  return (
    <Facts
      facts={[
        // Only an owner can compare values, and so say who has this one under another name.
        standing
          ? [
              'Can read it',
              devices([
                ...(access?.readersOf(collection).filter((one) => one.owner) ?? []),
                ...standing.readers,
              ]),
            ]
          : ['Reads its collection', devices(access?.readersOf(collection))],
        ['Could read it before', devices(standing?.formerReaders)],
        ['Can use it', devices(standing?.users)],
        [
          'Last use',
          last ? (
            <span key="last">
              {last.verb} by <bdi>{nameOf(last)}</bdi>, <Ago at={last.at} />
            </span>
          ) : (
            fetches && !standing?.formerReaders.length && 'Never'
          ),
        ],
      ]}
    />
  );
}

function History({ owner, secret }: { owner?: App; secret: SecretRow }) {
  const { run, busy, error } = useAction();
  const { collection, name, versions, removed } = secret;
  return (
    <div>
      <h3>History</h3>
      <ul className="list compact">
        {versions.map(({ version, at }, index) => (
          <li key={version} className="row">
            <span className="version">Version {version}</span>
            <When at={at} />
            {index === 0 ? (
              <span className="quiet slot">{removed ? 'The last' : 'In use'}</span>
            ) : (
              <span className="slot">
                {owner && (
                  <Button
                    kind="link"
                    busy={busy}
                    aria-label={`Restore version ${version}`}
                    onClick={() =>
                      run(() =>
                        owner('vault.restore', { collection, name, version, replaces: versionOf(secret) }),
                      )
                    }
                  >
                    Restore
                  </Button>
                )}
              </span>
            )}
          </li>
        ))}
      </ul>
      <Problem error={error} />
    </div>
  );
}
