import { Check } from 'lucide-react';
import type { ReactNode } from 'react';
import { useRemembered } from '../../data/remembered';
import { useOverview } from '../../data/vault';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { Command } from '../../parts/copy';
import { SetUpVault } from '../vault/set-up';

/**
 * Tracks the welcome steps. They show until the user hides them, or two machines besides the gateway's own
 * have joined.
 */
export function useSteps() {
  const { gateway, isAdmin, hasVault } = useViewer();
  const [hidden, setHidden] = useRemembered('welcome-hidden');
  const overview = useOverview().data;
  const machines = (gateway?.paired ?? 0) - (gateway?.browsers ?? 0) - 1;
  const hasSecrets = overview?.secrets.some(({ removed }) => !removed) ?? false;
  return {
    shown: gateway && isAdmin && !hidden && machines < 2,
    hasVault,
    hasSecrets,
    hasMachine: machines > 0,
    hide: () => setHidden(1),
  };
}

function Step({ title, done, children }: { title: string; done: boolean; children: ReactNode }) {
  return (
    <li className={done ? 'done' : undefined}>
      {done && <Check role="img" aria-label="Done" />}
      <h3>{title}</h3>
      {!done && children}
    </li>
  );
}

export function Welcome({
  steps: { hasVault, hasSecrets, hasMachine, hide },
}: {
  steps: ReturnType<typeof useSteps>;
}) {
  const [{ app }, { gateway }] = [useHost(), useViewer()];
  return (
    <section className="panel stack">
      <div className="row top">
        <div className="grow">
          <h2>Welcome to Clawdia</h2>
          <p className="quiet">
            One click admits a machine and hands it its secrets. One click takes both back.
          </p>
        </div>
        {hasMachine && <Button onClick={hide}>Hide these steps</Button>}
      </div>
      <ol className="steps">
        {gateway?.mode === 'full' && (
          <>
            <Step title="Set up the vault, and save its recovery key" done={hasVault}>
              <SetUpVault />
            </Step>
            <Step title="Put your secrets in it" done={hasSecrets}>
              {hasVault &&
                (app ? (
                  <div>
                    <LinkButton to="vault/import" kind="primary">
                      Import a .env file
                    </LinkButton>
                  </div>
                ) : (
                  <Command text="clawdia vault import .env" />
                ))}
            </Step>
          </>
        )}
        <Step title="Add a machine" done={hasMachine}>
          <p className="quiet">This computer is a member already. Another one needs only Node.</p>
          <div>
            <LinkButton to="add" kind={hasSecrets ? 'primary' : ''}>
              Add a machine
            </LinkButton>
          </div>
        </Step>
      </ol>
      {app && (
        <p className="quiet">
          Is your gateway on another machine? <a href="#join">Join it</a>, or{' '}
          <a href="#gateways">manage it from here</a>.
        </p>
      )}
    </section>
  );
}
