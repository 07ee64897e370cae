import { useState } from 'react';
import { describeAccessChange } from '../../../main/presentation/access';
import { LEVELS, type Level } from '../../../main/protocol/records/access';
import type { DeviceRow } from '../../../main/protocol/records/views';
import { useAction } from '../../data/action';
import { useInbox, useLive } from '../../data/queries';
import { useOwner } from '../../data/vault';
import { useViewer } from '../../data/viewer';
import type { App } from '../../host/host';
import { Button } from '../button';
import { Problem, Prose } from '../notice';
import { CheckWords } from '../pictures';
import { Dialog } from '../screen';

interface Props {
  device: DeviceRow;
  collection: string;
  level: Level;
}

/** Shows one device's access to one collection. An owner can change it here, after seeing the effects. */
export function AccessCell({ device, collection, level }: Props) {
  const [owner, { nameOf }] = [useOwner(), useViewer()];
  const canUse = useInbox().data?.canUse && device.kind === 'machine';
  const [wanted, setWanted] = useState<Level>();
  const className = `level ${level.toLowerCase()}`;
  if (!owner) return <span className={className}>{level}</span>;
  return (
    <>
      <select
        className={className}
        aria-label={`${nameOf(device)}: ${collection}`}
        value={level}
        onChange={({ target }) => setWanted(LEVELS.find((one) => one === target.value))}
      >
        {LEVELS.filter((one) => one !== 'Use' || canUse || level === 'Use').map((one) => (
          <option key={one}>{one}</option>
        ))}
      </select>
      {wanted && (
        <Change
          owner={owner}
          device={device}
          collection={collection}
          level={wanted}
          onClose={() => setWanted(undefined)}
        />
      )}
    </>
  );
}

function Change({ owner, device, collection, level, onClose }: Props & { owner: App; onClose(): void }) {
  const { run, busy, error } = useAction();
  const name = useViewer().nameOf(device);
  const cell = { deviceId: device.deviceId, collection, level };
  const { data: plan, error: planError } = useLive('access.plan', cell, () => owner('access.plan', cell), {
    fresh: true,
  });
  const [title, verb] = {
    None: [`Take ${collection} back from ${name}?`, 'Take it back'],
    Use: [`Let ${name} use ${collection}, and not read it?`, 'Give Use'],
    Read: [`Let ${name} read ${collection}?`, 'Give Read'],
  }[level];
  return (
    <Dialog title={title ?? ''} onClose={onClose}>
      <div className="stack">
        {plan &&
          describeAccessChange(name, plan).map((line) => (
            <p key={line}>
              <Prose text={line} />
            </p>
          ))}
        {plan?.checkWords && (
          <div>
            <p className="quiet">
              Go on only if it shows the same words. A machine prints them with <code>clawdia identity</code>.
            </p>
            <CheckWords words={plan.checkWords} />
          </div>
        )}
        <Problem error={error ?? planError} />
        <div className="buttons">
          <Button onClick={onClose}>Cancel</Button>
          <Button
            kind={level === 'None' ? 'danger' : 'primary'}
            busy={busy || !plan}
            onClick={() =>
              run(() => owner('access.set', { ...cell, checkWords: plan?.checkWords }).then(onClose))
            }
          >
            {verb}
          </Button>
        </div>
      </div>
    </Dialog>
  );
}
