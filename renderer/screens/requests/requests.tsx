import { Plus } from 'lucide-react';
import { useEffect, useState } from 'react';
import type { Card } from '../../../main/protocol/records/views';
import { useAction } from '../../data/action';
import { useInbox } from '../../data/queries';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { usePaged } from '../../parts/fields';
import { Notice, Problem } from '../../parts/notice';
import { RequestCard } from '../../parts/request-card';
import { Empty, Screen } from '../../parts/screen';
import { AwaitingCard } from './awaiting-card';
import { useSteps, Welcome } from './welcome';

const AWAITING_SHOWN = 20;
const LINGER_MS = 1500;

/** Keeps cards in arrival order. A finished card keeps its place until the pointer has left the list. */
function useSteadyCards(live: Card[] | undefined, pointerInside: boolean): Card[] {
  const [shown, setShown] = useState<Card[]>([]);
  useEffect(() => {
    if (!live) return;
    setShown((before) => [...new Map([...before, ...live].map((card) => [card.requestId, card])).values()]);
    if (pointerInside && live.length > 0) return;
    const timer = setTimeout(() => setShown(live), LINGER_MS);
    return () => clearTimeout(timer);
  }, [live, pointerInside]);
  return shown.length === 0 ? (live ?? []) : shown;
}

export function Requests({ focus }: { focus?: string }) {
  const host = useHost();
  const { gateway, status, mayResumePairing } = useViewer();
  const { run, busy, error } = useAction();
  const [pointerInside, setPointerInside] = useState(false);
  const [outcomes, setOutcomes] = useState<Record<string, string>>({});
  const { data, error: loadError } = useInbox();
  const steps = useSteps();
  const cards = useSteadyCards(data?.cards, pointerInside);
  const live = new Set(data?.cards.map(({ requestId }) => requestId));
  const { rows, search, pager } = usePaged(
    cards,
    'Search by name, address or check words',
    (card) => `${card.displayName} ${card.remoteIp} ${card.checkWords} ${card.userCode}`,
    25,
  );
  const isQuiet = data && cards.length === 0 && !data.awaiting;
  const resume = mayResumePairing && (
    <Button busy={busy} onClick={() => run(() => host.call('settings.set', { pairingPaused: false }))}>
      Resume
    </Button>
  );
  return (
    <Screen
      title="Requests"
      action={
        gateway && (
          <LinkButton to="add" icon={Plus}>
            Add a device
          </LinkButton>
        )
      }
    >
      <Problem error={loadError ?? error} />
      {status.pairingPaused && (
        <Notice title="Pairing is paused" action={resume}>
          Machines cannot ask to join. Invites still work.
        </Notice>
      )}
      <div
        className="stack"
        onPointerEnter={() => setPointerInside(true)}
        onPointerLeave={() => setPointerInside(false)}
      >
        {rows.map((card) => (
          <RequestCard
            key={card.requestId}
            card={card}
            collections={data?.collections ?? []}
            canUse={data?.canUse ?? false}
            skew={data?.skew ?? 0}
            focused={card.requestId === focus}
            outcome={
              outcomes[card.requestId] ?? (live.has(card.requestId) ? undefined : 'No longer waiting.')
            }
            onDecided={(outcome) => setOutcomes((before) => ({ ...before, [card.requestId]: outcome }))}
          />
        ))}
        {search}
        {pager}
      </div>
      {data?.awaiting?.slice(0, AWAITING_SHOWN).map((device) => (
        <AwaitingCard key={device.deviceId} device={device} />
      ))}
      {isQuiet && (!steps.shown || steps.hasMachine) && (
        <Empty title="Nobody is waiting">
          <p>When a machine asks to join, it shows here{host.app && ' and in the tray'}.</p>
        </Empty>
      )}
      {isQuiet && steps.shown && <Welcome steps={steps} />}
    </Screen>
  );
}
