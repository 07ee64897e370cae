import { useState } from 'react';
import type { GatewayStatus } from '../../main/protocol/views';
import { useAction } from '../hooks';
import { useHost } from '../host/host';
import { Command } from '../parts/copy';
import { Tick } from '../parts/fields';
import { Problem } from '../parts/notice';
import { ImportButton } from './vault-import';

const OFFLINE_OFFER =
  'Keep machines working for 7 days while the gateway is away, from an encrypted copy that a revoked machine can use until it hears of the revoke.';

export function SetUpVault({ features }: { features: string[] }) {
  const { app } = useHost();
  const [ticked, setTicked] = useState(true);
  const offered = features.includes('offline');
  const { run, busy, error } = useAction();
  if (!app) return <Command text="clawdia vault init" />;
  return (
    <>
      {offered && <Tick label={OFFLINE_OFFER} on={ticked} onChange={setTicked} />}
      <div>
        <button
          type="button"
          className="primary"
          disabled={busy}
          onClick={() => run(() => app('vault.setUp', { offline: offered && ticked }))}
        >
          Set up the vault
        </button>
      </div>
      <Problem error={error} />
    </>
  );
}

/** What the Requests screen says until the first machine has joined. */
export function FirstRun({
  gateway: { mode, vaultSetUp, network, features },
}: {
  gateway: NonNullable<GatewayStatus['clawdia']>;
}) {
  const { app } = useHost();
  return (
    <div className="panel stack">
      <div>
        <h2>Welcome to Clawdia</h2>
        <p className="quiet">
          One click admits a machine and hands it its secrets. One click takes both back.
        </p>
      </div>
      <ol className="steps">
        {mode === 'full' && (
          <li>
            <h3>
              {vaultSetUp ? 'Put your secrets in the vault' : 'Set up the vault, and save its recovery key'}
            </h3>
            {!vaultSetUp ? (
              <SetUpVault features={features} />
            ) : app ? (
              <ImportButton collection="default" />
            ) : (
              <Command text="clawdia vault import .env" />
            )}
          </li>
        )}
        <li>
          <h3>Add a machine</h3>
          {network.reachable ? (
            <>
              <p className="quiet">Run this on it. Its request shows here, for you to approve.</p>
              <Command text={`clawdia join ${network.url}`} />
            </>
          ) : (
            <>
              <p className="quiet">This computer is a member already. Another one needs a line to paste.</p>
              <div>
                <a className="button" href="#add">
                  Get the line
                </a>
              </div>
            </>
          )}
        </li>
      </ol>
      {app && (
        <p className="quiet">
          Is your gateway on another machine? <a href="#join">Join it</a>, or{' '}
          <a href="#gateways">manage it from here</a>.
        </p>
      )}
    </div>
  );
}
