// The parts of a device's page that are about secrets.

import { levelIn } from '../../../main/protocol/records/access';
import type { DeviceRow } from '../../../main/protocol/records/views';
import { useAction } from '../../data/action';
import { useMethod } from '../../data/queries';
import { useAccess } from '../../data/vault';
import { useHost } from '../../host/host';
import { AccessCell } from '../../parts/access/access-cell';
import { KeyUse } from '../../parts/access/key-use';
import { ReadList } from '../../parts/access/reads';
import { Field, Switch } from '../../parts/fields';
import { Problem } from '../../parts/notice';
import { Section } from '../../parts/screen';

export function DeviceAccess({ device }: { device: DeviceRow }) {
  const { access } = useAccess();
  const held = access?.of(device.deviceId);
  return (
    <Section title="Access">
      {held?.recipient?.owner && <p className="quiet">It is an owner, and reads and changes everything.</p>}
      {held &&
        !held.recipient?.owner &&
        access?.collections.map((collection) => (
          <div key={collection} className="row nowrap">
            <span className="grow">{collection}</span>
            <AccessCell device={device} collection={collection} level={levelIn(held, collection)} />
          </div>
        ))}
    </Section>
  );
}

export function DeviceReads({ deviceId }: { deviceId: string }) {
  const reads = useMethod('vault.accessLog', { deviceId, limit: 500 }).data?.entries;
  return (
    <Section title="Recent reads">
      {reads?.length ? (
        <ReadList reads={reads} most={5} />
      ) : (
        reads && <p className="quiet">It has read no secret.</p>
      )}
    </Section>
  );
}

export function DeviceKeyUse({ device: { deviceId, vault } }: { device: DeviceRow }) {
  const host = useHost();
  const { run, error } = useAction();
  const { perHour, paused = false } = vault ?? {};
  const limit = (change: { perHour?: number | null; paused?: boolean }) =>
    run(() => host.call('broker.limit', { deviceId, ...change }));
  const saveCap = (input: HTMLInputElement) =>
    input.reportValidity() &&
    input.value !== String(perHour ?? '') &&
    limit({ perHour: input.value ? Number(input.value) : null });
  return (
    <>
      <Section title="Use of keys">
        <Problem error={error} />
        <Switch
          label="Pause its use of keys"
          help="Its open requests are cut, and new ones refused."
          on={paused}
          onChange={(on) => limit({ paused: on })}
        />
        <Field
          label="Most requests in an hour"
          type="number"
          min={1}
          max={1e9}
          placeholder="No cap"
          defaultValue={perHour}
          onBlur={({ target }) => saveCap(target)}
          onKeyDown={({ key, currentTarget }) => key === 'Enter' && saveCap(currentTarget)}
        />
      </Section>
      <KeyUse deviceId={deviceId} limit={5} />
    </>
  );
}
