import { label } from '../../main/protocol/text';
import { useAction, useMethod } from '../hooks';
import { useHost } from '../host/host';
import { Field, Switch } from '../parts/fields';
import { KeyUse } from '../parts/key-use';
import { Problem } from '../parts/notice';
import { Screen } from '../parts/screen';

export function DevicePage({ deviceId }: { deviceId: string }) {
  const host = useHost();
  const { run, error: failed } = useAction();
  const { data: device, error } = useMethod('devices.find', { id: deviceId }, /^(devices|vault)\.changed$/);
  if (!device) return <Problem error={error} />;
  const { use = [], perHour, paused = false } = device.vault ?? {};
  const limit = (change: { perHour?: number | null; paused?: boolean }) =>
    run(() => host.call('broker.limit', { deviceId, ...change }));
  const saveCap = (input: HTMLInputElement) =>
    input.reportValidity() &&
    input.value !== String(perHour ?? '') &&
    limit({ perHour: input.value ? Number(input.value) : null });
  return (
    <Screen title={label(device.displayName)}>
      <Problem error={failed} />
      <div className="panel stack">
        <p>
          {use.length > 0
            ? `It uses the keys in ${use.join(', ')}, without reading them.`
            : 'It uses no key through the gateway.'}
        </p>
        <Switch
          label="Pause its use of keys"
          help="Its open requests are cut, and new ones refused."
          on={paused}
          onChange={(on) => limit({ paused: on })}
        />
        <Field
          key={perHour}
          label="Most requests in an hour"
          type="number"
          min={1}
          max={1e9}
          placeholder="No cap"
          defaultValue={perHour}
          onBlur={({ target }) => saveCap(target)}
          onKeyDown={({ key, currentTarget }) => key === 'Enter' && saveCap(currentTarget)}
        />
      </div>
      <KeyUse deviceId={deviceId} limit={10} />
    </Screen>
  );
}
