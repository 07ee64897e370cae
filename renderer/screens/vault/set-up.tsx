import { useState } from 'react';
import { useAction } from '../../data/action';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { Button } from '../../parts/button';
import { Command } from '../../parts/copy';
import { Tick } from '../../parts/fields';
import { Problem } from '../../parts/notice';

export function SetUpVault() {
  const { app } = useHost();
  const [ticked, setTicked] = useState(true);
  const offered = useViewer().has('offline');
  const { run, busy, error } = useAction();
  if (!app) return <Command text="clawdia vault init" />;
  return (
    <>
      {offered && (
        <Tick
          label="Keep machines working for 7 days while the gateway is away"
          help="Each keeps an encrypted copy, which a revoked machine can use until it hears of the revoke."
          on={ticked}
          onChange={setTicked}
        />
      )}
      <div>
        <Button
          kind="primary"
          busy={busy}
          onClick={() => run(() => app('vault.setUp', { offline: offered && ticked }))}
        >
          Set up the vault
        </Button>
      </div>
      <Problem error={error} />
    </>
  );
}
