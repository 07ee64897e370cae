import { useMethod } from '../../data/queries';
import { useViewer } from '../../data/viewer';

/**
 * Warns that a harness gets no secrets. It gets only those that the machine's user has named for it, which
 * surprises people.
 */
export function NoSecretsHint({ deviceId, harness }: { deviceId: string; harness: string }) {
  const { nameOf, hasVault } = useViewer();
  const device = useMethod('devices.find', { id: deviceId }).data;
  if (!hasVault || device?.vitals?.harnesses?.find(({ id }) => id === harness)?.getsSecrets !== false)
    return null;
  return (
    <p className="quiet">
      On <bdi>{nameOf(device)}</bdi> this is given no secrets.{' '}
      {device.local ? (
        <>
          You can name some in <a href="#settings">Settings</a>.
        </>
      ) : (
        <>
          To name some, run <code>clawdia settings harnessSecrets.{harness} NAME</code> there.
        </>
      )}
    </p>
  );
}
