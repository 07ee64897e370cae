import { describeProtection } from '../../main/presentation/protection';
import { count, label } from '../../main/protocol/text';
import { useAction, useInbox, useLoaded } from '../hooks';
import { type Host, useHost } from '../host/host';
import { Notice, Problem } from './notice';

/** Offers to turn a collection's well-known API keys into ones that machines use and never hold. */
export function ProtectOffer({ app, collection }: { app: NonNullable<Host['app']>; collection: string }) {
  const { listen } = useHost();
  const { run, busy, error } = useAction();
  const canUse = useInbox().data?.canUse;
  const { data: plan } = useLoaded(
    () => app('use.protectable', { collection }),
    collection,
    listen,
    /^vault\.changed$/,
  );
  if (!canUse || !plan?.names.length) return null;
  const protect = () =>
    app('use.protect', {
      collection,
      names: plan.names,
      readers: plan.readers.map(({ deviceId }) => deviceId),
    });
  const button = (
    <button type="button" className="primary" disabled={busy} onClick={() => run(protect)}>
      Protect {count(plan.names.length, 'key')}
    </button>
  );
  return (
    <>
      <Notice title="Let machines use these keys without holding them" action={button}>
        <ul>
          {describeProtection(plan).map((line) => (
            <li key={line}>{label(line, 600)}</li>
          ))}
        </ul>
      </Notice>
      <Problem error={error} />
    </>
  );
}
