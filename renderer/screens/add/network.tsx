import type { NetworkView } from '../../../main/protocol/records/views';
import { useAction } from '../../data/action';
import { useHost } from '../../host/host';
import { Button } from '../../parts/button';
import { Problem } from '../../parts/notice';
import { Empty } from '../../parts/screen';

export function AllowNetwork({ onDecline }: { onDecline?(): void }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  return (
    <Empty title="Let other devices reach this gateway?">
      <p>
        So far it listens only on its own machine. Allowing the network opens one encrypted port, and
        announces the gateway on the local network without your name. Nobody gets in without your approval,
        and you can turn it off in Settings.
      </p>
      <Problem error={error} />
      <div className="buttons">
        {onDecline && <Button onClick={onDecline}>Not now</Button>}
        <Button
          kind="primary"
          busy={busy}
          onClick={() => run(() => host.call('settings.set', { network: true }))}
        >
          Allow the network
        </Button>
      </div>
    </Empty>
  );
}

export function AddressChoice({ network: { addresses, url, pin } }: { network: NetworkView }) {
  const host = useHost();
  const { run, error } = useAction();
  if (!pin || addresses.length < 2) return null;
  return (
    <label className="field">
      <span>This machine has several addresses. Show the one that the other device can reach:</span>
      <select
        value={new URL(url).hostname.replace(/^\[|\]$/g, '')}
        onChange={({ target }) => run(() => host.call('settings.set', { networkAddress: target.value }))}
      >
        {addresses.map(({ address, name }) => (
          <option key={address} value={address}>
            {address} ({name})
          </option>
        ))}
      </select>
      <Problem error={error} />
    </label>
  );
}
