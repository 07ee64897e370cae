import { describeProtection } from '../../../main/presentation/protection';
import { count, label } from '../../../main/protocol/text';
import { useAction } from '../../data/action';
import { useInbox, useLive } from '../../data/queries';
import { useViewer } from '../../data/viewer';
import type { App } from '../../host/host';
import { Button } from '../../parts/button';
import { Problem } from '../../parts/notice';
import { Section } from '../../parts/screen';
import { useToast } from '../../parts/toast';

/** Offers to turn a collection's well-known API keys into ones that machines use and never hold. */
export function ProtectOffer({ owner, collection }: { owner: App; collection: string }) {
  const [toast, { run, busy, error }] = [useToast(), useAction()];
  const { nameOf } = useViewer();
  const enabled = useInbox().data?.canUse ?? false;
  const { data: plan } = useLive(
    'use.protectable',
    { collection },
    () => owner('use.protectable', { collection }),
    { enabled, fresh: true },
  );
  if (!plan?.names.length) return null;
  const keys = count(plan.names.length, 'key');
  const protect = async () => {
    await owner('use.protect', {
      collection,
      names: plan.names,
      readers: plan.readers.map(({ deviceId }) => deviceId),
    });
    toast({ text: `Protected ${keys}, in the collection ${plan.to}.` });
  };
  return (
    <Section title="Let machines use these keys without holding them">
      {describeProtection({
        ...plan,
        readers: plan.readers.map((reader) => ({ ...reader, displayName: nameOf(reader) })),
      }).map((line) => (
        <p key={line}>{label(line, 600)}</p>
      ))}
      <Problem error={error} />
      <div className="buttons">
        <Button kind="primary" busy={busy} onClick={() => run(protect)}>
          Protect {keys}
        </Button>
      </div>
    </Section>
  );
}
