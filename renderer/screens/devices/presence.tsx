import { describePresence } from '../../../main/presentation/devices';
import type { DeviceRow } from '../../../main/protocol/records/views';
import { useNow } from '../../data/time';

export function Presence({ device }: { device: DeviceRow }) {
  const isHeld = device.suspendedAtMs !== undefined || device.roles.length === 0;
  return (
    <span className={`state ${isHeld ? 'failed' : device.connected ? 'connected' : ''}`}>
      {describePresence(device, useNow(30_000))}
    </span>
  );
}
