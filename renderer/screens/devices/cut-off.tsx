import { useState } from 'react';
import type { DeviceRow } from '../../../main/protocol/records/views';
import { useAction } from '../../data/action';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { Button } from '../../parts/button';
import { Problem } from '../../parts/notice';
import { Dialog } from '../../parts/screen';
import { showWhatToChange } from '../../parts/to-change';

interface Props {
  device: DeviceRow;
  action: ReturnType<typeof useAction>;
}

/** Revokes a device, and then opens the list of secrets to change if the device could read any. */
export function RevokeButton({ device, action: { run, busy }, onRevoked }: Props & { onRevoked(): unknown }) {
  const [host, { nameOf }] = [useHost(), useViewer()];
  const revoke = async () => {
    await host.revoke(device.deviceId);
    if (!device.vault?.collections.length || !(await showWhatToChange(host, device.deviceId)))
      await onRevoked();
  };
  return (
    <Button kind="danger" busy={busy} aria-label={`Revoke ${nameOf(device)}`} onClick={() => run(revoke)}>
      Revoke
    </Button>
  );
}

export function SuspendButton({ device }: Pick<Props, 'device'>) {
  const [host, { nameOf }] = [useHost(), useViewer()];
  const { run, busy, error } = useAction();
  const [asking, setAsking] = useState(false);
  const name = nameOf(device);
  return (
    <>
      <Button kind="danger" aria-label={`Suspend ${name}`} onClick={() => setAsking(true)}>
        Suspend
      </Button>
      {asking && (
        <Dialog title={`Suspend ${name}?`} onClose={() => setAsking(false)}>
          <div className="stack">
            <p>It is cut off at once, and its running work ends. It still knows what it has read.</p>
            <p className="quiet">
              In the app or on the command line you can then let it back in, or revoke it and change those
              secrets.
            </p>
            <Problem error={error} />
            <div className="buttons">
              <Button onClick={() => setAsking(false)}>Cancel</Button>
              <Button
                kind="danger"
                busy={busy}
                onClick={() =>
                  run(() =>
                    host.call('devices.suspend', { deviceId: device.deviceId }).then(() => setAsking(false)),
                  )
                }
              >
                Suspend it now
              </Button>
            </div>
          </div>
        </Dialog>
      )}
    </>
  );
}
