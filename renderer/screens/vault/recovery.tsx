import { label } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { useAccess } from '../../data/vault';
import { type App, useHost } from '../../host/host';
import { Button } from '../../parts/button';
import { Command, ShortId } from '../../parts/copy';
import { Notice, Problem } from '../../parts/notice';
import { Section } from '../../parts/screen';
import { useToast } from '../../parts/toast';
import { Ago } from '../../parts/when';

export function Recovery({ owner }: { owner: App }) {
  const [toast, { access }, { run, busy, error }] = [useToast(), useAccess(), useAction()];
  const isOwnGateway = useHost().id === 'local';
  const keys = access?.active.filter(({ kind }) => kind === 'recovery') ?? [];
  const button = (text: string, work: () => Promise<unknown>) => (
    <Button busy={busy} onClick={() => run(work)}>
      {text}
    </Button>
  );
  return (
    <>
      <Problem error={error} />
      {keys.some(({ vouched }) => vouched === false) && (
        <Notice
          title="Confirm this vault with your recovery key"
          action={button('Choose the key’s file…', () => owner('vault.vouch', {}))}
        >
          Until you have, recovering on another machine also takes a fingerprint from one of your devices.
        </Notice>
      )}
      <Section
        title="Backup"
        action={
          isOwnGateway &&
          button('Save a backup…', async () =>
            toast({ text: `Saved the backup as ${await owner('vault.backUp', {})}.` }),
          )
        }
      >
        <p className="quiet">
          One encrypted file holds the vault, your devices and the logs. Only a recovery key opens it, with{' '}
          <code>clawdia restore</code>.{!isOwnGateway && ' Make it on the gateway’s own machine:'}
        </p>
        {!isOwnGateway && <Command text="clawdia backup clawdia.age" />}
      </Section>
      <Section title="Recovery keys" action={button('Make a new key…', () => owner('vault.addRecovery', {}))}>
        <p className="quiet">
          Each opens every secret, and is the way back if this machine is lost. To replace one, make a new key
          and then revoke the old.
        </p>
        <ul className="list">
          {keys.map(({ pubkey, added_at, addedByName }) => (
            <li key={pubkey} className="row">
              <div className="grow">
                <ShortId id={pubkey} what={`the public half of ${pubkey.slice(0, 12)}`} />
                {added_at && (
                  <p className="quiet">
                    Added{' '}
                    {addedByName && (
                      <>
                        by <bdi>{label(addedByName)}</bdi>{' '}
                      </>
                    )}
                    <Ago at={Date.parse(added_at)} />
                  </p>
                )}
              </div>
              {keys.length > 1 && (
                <Button
                  kind="danger"
                  busy={busy}
                  aria-label={`Revoke the key ${pubkey.slice(0, 12)}`}
                  onClick={() => run(() => owner('vault.revoke', { recipient: pubkey }))}
                >
                  Revoke
                </Button>
              )}
            </li>
          ))}
        </ul>
      </Section>
    </>
  );
}
