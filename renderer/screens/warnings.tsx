import { useEffect, useState } from 'react';
import type { GatewayStatus } from '../../main/protocol/records/views';
import { useAction } from '../data/action';
import { usePlace } from '../data/place';
import { useOwner } from '../data/vault';
import { useViewer } from '../data/viewer';
import { useHost } from '../host/host';
import { Button, LinkButton } from '../parts/button';
import { Notice, Problem } from '../parts/notice';

/**
 * Shows the gateway's faults above every screen. A fault about one device, such as a suspension, needs a
 * decision and shows only on Requests.
 */
export function Warnings() {
  const [screen] = usePlace();
  const faults = useViewer().status.faults.filter(
    ({ deviceId }) => !deviceId || screen === 'requests' || !screen,
  );
  return (
    <>
      <RekeyProgress />
      {faults.map((fault) => (
        <Trouble key={fault.message} fault={fault} />
      ))}
    </>
  );
}

function Trouble({ fault: { code, message, hint, deviceId } }: { fault: GatewayStatus['faults'][number] }) {
  const [host, owner, { isAdmin }] = [useHost(), useOwner(), useViewer()];
  const { run, busy, error } = useAction();
  const remedy = (text: string, work: () => Promise<unknown>) => (
    <Button busy={busy} onClick={() => run(work)}>
      {text}
    </Button>
  );
  const action =
    (deviceId && isAdmin && <LinkButton to={`devices/${deviceId}`}>Decide</LinkButton>) ||
    (code === 'STORE_DAMAGED' &&
      isAdmin &&
      remedy('Use the last good copy', () => host.call('node.pair.repair', {}))) ||
    (code === 'VAULT_REKEY_DUE' && owner && remedy('Re-key now', () => owner('vault.rekey', {})));
  return (
    <>
      <Notice tone="warning" title={message} action={action}>
        {hint}
      </Notice>
      <Problem error={error} />
    </>
  );
}

function RekeyProgress() {
  const { listen } = useHost();
  const [progress, setProgress] = useState<{ done: number; total: number }>();
  useEffect(
    () =>
      listen(
        (event, payload) =>
          event.startsWith('vault.') &&
          setProgress(event === 'vault.progress' ? (payload as typeof progress) : undefined),
      ),
    [listen],
  );
  if (!progress || progress.done >= progress.total) return null;
  return (
    <Notice title="Giving the vault a new key">
      <progress value={progress.done} max={progress.total} aria-label="Secrets encrypted afresh" />
    </Notice>
  );
}
