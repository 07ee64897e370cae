import { Plus } from 'lucide-react';
import { describeStanding } from '../../../main/presentation/devices';
import type { DeviceRow } from '../../../main/protocol/records/views';
import { useAction } from '../../data/action';
import { useViewer } from '../../data/viewer';
import { LinkButton } from '../../parts/button';
import { DeviceIcon } from '../../parts/device-icon';
import { Problem } from '../../parts/notice';
import { Empty, Screen } from '../../parts/screen';
import { RevokeButton, SuspendButton } from './cut-off';
import { useDevicePage } from './device-search';
import { Presence } from './presence';

export function Devices() {
  const { gateway } = useViewer();
  const { rows, error, reload, isSearched, search, pager } = useDevicePage();
  return (
    <Screen
      title="Devices"
      action={
        gateway && (
          <LinkButton to="add" kind="primary" icon={Plus}>
            Add a device
          </LinkButton>
        )
      }
    >
      <Problem error={error} />
      {search}
      {rows?.length === 0 && (
        <Empty title={isSearched ? 'No device matches' : 'No device is paired yet'}>
          <p>{isSearched ? 'Try fewer letters.' : 'Approved machines are listed here.'}</p>
        </Empty>
      )}
      {rows && rows.length > 0 && (
        <ul className="panel list compact">
          {rows.map((device) => (
            <Row key={device.deviceId} device={device} onRevoked={reload} />
          ))}
        </ul>
      )}
      {pager}
    </Screen>
  );
}

function Row({ device, onRevoked }: { device: DeviceRow; onRevoked(): unknown }) {
  const { nameOf, mayRevoke, maySuspend } = useViewer();
  const action = useAction();
  const marks = [
    device.behind && 'Older Clawdia',
    device.silent && 'Approved over SSH',
    device.tunnel?.up === false && 'Tunnel down',
  ];
  return (
    <li className="stack tight">
      <div className="device">
        <DeviceIcon {...device} />
        <div className="about">
          <p>
            <a className="covers name" href={`#devices/${device.deviceId}`}>
              <bdi>{nameOf(device)}</bdi>
            </a>
            {marks.map(
              (mark) =>
                mark && (
                  <span key={mark} className="mark">
                    {mark}
                  </span>
                ),
            )}
          </p>
          <p className="quiet one-line">
            {describeStanding(device).join(' · ') || (device.vault ? 'Has no secrets' : device.remoteIp)}
          </p>
        </div>
        <Presence device={device} />
        <div className="act">
          {mayRevoke(device) ? (
            <RevokeButton device={device} action={action} onRevoked={onRevoked} />
          ) : (
            maySuspend(device) && <SuspendButton device={device} />
          )}
        </div>
      </div>
      <Problem error={action.error} />
    </li>
  );
}
