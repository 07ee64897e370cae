import { useState } from 'react';
import type { Named } from '../../../main/presentation/devices';
import { type Access, usualAmong } from '../../../main/protocol/records/access';
import { DEFAULT_COLLECTION } from '../../../main/protocol/records/vault';
import { shortId } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { useInbox, useLive } from '../../data/queries';
import { useAccess, useOwner } from '../../data/vault';
import { useViewer } from '../../data/viewer';
import { type App, useHost } from '../../host/host';
import { AccessChoice } from '../../parts/access/access-choice';
import { Button } from '../../parts/button';
import { Command } from '../../parts/copy';
import { Problem } from '../../parts/notice';
import { CheckWords } from '../../parts/pictures';
import { ignoreReturn } from '../../parts/request-card';

type Device = Named & { kind: string };

/**
 * A member that waits for secrets: a browser that has asked, or a machine that joined while no owner was at
 * hand.
 */
export function AwaitingCard({ device }: { device: Device }) {
  const owner = useOwner();
  const name = useViewer().nameOf(device);
  return (
    <article className="panel stack" aria-label={`${name} asks for secrets`}>
      <h2>
        <bdi>{name}</bdi> {device.kind === 'browser' ? 'asks to read secrets' : 'is waiting for its secrets'}
      </h2>
      {owner ? (
        <Grant owner={owner} device={device} name={name} />
      ) : (
        <>
          <p className="quiet">An owner decides this in the app, or with:</p>
          <Command text={`clawdia vault grant ${shortId(device.deviceId)}`} />
        </>
      )}
    </article>
  );
}

function Grant({ owner, device: { deviceId, kind }, name }: { owner: App; device: Device; name: string }) {
  const [host, inbox, { has }] = [useHost(), useInbox().data, useViewer()];
  const { run, busy, error } = useAction();
  const { wanted = [], wantedUse = [] } =
    useAccess().access?.waiting.find((one) => one.deviceId === deviceId) ?? {};
  const [ticked, setTicked] = useState<Access>();
  // Only the gateway says what the device was approved for, and it is not trusted, so at most `default` is
  // preselected.
  const chosen = ticked ?? usualAmong(wanted);
  const { data: checkWords } = useLive(
    'vault.checkWords',
    { deviceId },
    async () => (await owner('vault.checkWords', { deviceId })) ?? '',
    { fresh: true },
  );
  const others = [
    ...wanted.filter((one) => one !== DEFAULT_COLLECTION),
    ...wantedUse.map((one) => `the use of ${one}`),
  ];
  return (
    <>
      <div>
        <p className="quiet">
          Go on only if it shows the same words.
          {kind !== 'browser' && (
            <>
              {' '}
              It prints them with <code>clawdia identity</code>.
            </>
          )}
        </p>
        <CheckWords words={checkWords ?? '…'} />
      </div>
      {others.length > 0 && (
        <p className="quiet">The gateway says that it was approved for {others.join(', ')}.</p>
      )}
      <Problem error={error} />
      <div className="row decide">
        <div className="grow">
          <AccessChoice
            legend="Its access to secrets"
            all={inbox?.collections ?? []}
            chosen={chosen}
            canUse={kind !== 'browser' && (inbox?.canUse ?? false)}
            onChange={setTicked}
          />
        </div>
        {has('reads') && (
          <Button
            busy={busy}
            aria-label={`Reject the request of ${name}`}
            onClick={() => run(() => host.call('vault.decline', { deviceId }))}
          >
            Reject
          </Button>
        )}
        <Button
          kind="primary"
          aria-label={`Approve secrets for ${name}`}
          busy={busy || !checkWords || chosen.collections.length + chosen.use.length === 0}
          onKeyDown={ignoreReturn}
          onClick={() =>
            run(() => owner('vault.grant', { deviceId, ...chosen, checkWords: checkWords ?? '' }))
          }
        >
          Approve
        </Button>
      </div>
    </>
  );
}
