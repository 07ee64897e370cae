import { useEffect, useState } from 'react';
import type { Card, GatewayStatus } from '../../main/protocol/views';
import { type Loaded, type ShownInbox, useAction } from '../hooks';
import { useHost } from '../host/host';
import { usePaged } from '../parts/fields';
import { Notice, Problem } from '../parts/notice';
import { RequestCard } from '../parts/request-card';
import { Empty, Screen } from '../parts/screen';
import { FirstRun } from './first-run';

const LINGER_MS = 1500;

/** Cards in the order in which they came. One that is over keeps its place until the pointer has left the list. */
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

export function Requests({
  status,
  inbox,
  focus,
}: {
  status: GatewayStatus;
  inbox: Loaded<ShownInbox>;
  focus?: string;
}) {
  const host = useHost();
  const { run, error } = useAction();
  const [pointerInside, setPointerInside] = useState(false);
  const [outcomes, setOutcomes] = useState<Record<string, string>>({});
  const { data } = inbox;
  const cards = useSteadyCards(data?.cards, pointerInside);
  const live = new Set(data?.cards.map(({ requestId }) => requestId));
  const { rows, search, pager } = usePaged(
    cards,
    'Search by name, address or check words',
    (card) => `${card.displayName} ${card.remoteIp} ${card.checkWords} ${card.userCode}`,
    25,
  );
  const { clawdia, pairingPaused } = status;
  const isNew =
    clawdia && clawdia.paired <= (host.browser ? 2 : 1) && status.scopes.includes('operator.admin');

  return (
    <Screen
      title="Requests"
      action={
        clawdia && (
          <a className="button" href="#add">
            Add a device
          </a>
        )
      }
    >
      <Problem error={inbox.error ?? error} />
      {pairingPaused && (
        <Notice
          title="Pairing is paused"
          action={
            <button
              type="button"
              onClick={() => run(() => host.call('settings.set', { pairingPaused: false }))}
            >
              Resume
            </button>
          }
        >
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
      {data &&
        cards.length === 0 &&
        (isNew ? (
          <FirstRun gateway={clawdia} />
        ) : (
          <Empty title="Nobody is waiting">
            <p>When a machine asks to join, it shows here{host.app && ' and in the tray'}.</p>
          </Empty>
        ))}
    </Screen>
  );
}
