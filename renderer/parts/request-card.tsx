import { type KeyboardEvent, useEffect, useRef, useState } from 'react';
import { describeNamesake } from '../../main/presentation/cards';
import { systemName } from '../../main/presentation/devices';
import { forPeople } from '../../main/presentation/faults';
import { replaceable } from '../../main/protocol/pairing/namesake';
import { askedBy } from '../../main/protocol/pairing/rights';
import { union } from '../../main/protocol/records/scopes';
import type { Card } from '../../main/protocol/records/views';
import { unlessEmpty } from '../../main/protocol/text/groups';
import { label, shortId } from '../../main/protocol/text/text';
import { useAction } from '../data/action';
import { useViewer } from '../data/viewer';
import { useHost } from '../host/host';
import { AccessChoice } from './access/access-choice';
import { Button } from './button';
import { DeviceIcon } from './device-icon';
import { Tick } from './fields';
import { Notice, Problem } from './notice';
import { CheckWords, Countdown } from './pictures';
import { showWhatToChange } from './to-change';

interface Props {
  card: Card;
  /** The collections that an approval can grant. */
  collections: string[];
  canUse: boolean;
  skew: number;
  focused?: boolean;
  /** Set once the request is decided or gone. The card then keeps its place, and shows this text. */
  outcome?: string;
  onDecided(outcome: string): void;
}

/** Stops Return from pressing a button, as it is too easily hit by accident. Space still works. */
export function ignoreReturn(event: KeyboardEvent): void {
  if (event.key === 'Enter') event.preventDefault();
}

export function RequestCard({ card, collections, canUse, skew, focused, outcome, onDecided }: Props) {
  const host = useHost();
  const { mayApprove, mayReject, canConfirm, nameOf } = useViewer();
  const { run, busy, error } = useAction();
  const [chosen, setChosen] = useState(
    card.collections && { collections: card.collections, use: card.use ?? [] },
  );
  const [replaces, setReplaces] = useState(false);
  const element = useRef<HTMLElement>(null);
  useEffect(() => {
    if (focused) element.current?.focus();
  }, [focused]);

  const { checkWords, userCode, note, namesake } = card;
  const name = nameOf(card);
  const all = union(collections, [...(card.collections ?? []), ...(card.use ?? [])]);
  const decide = (word: string, work: () => Promise<unknown>) =>
    run(() => work().then(() => onDecided(`${word} ${name}.`)));
  const approve = async () => {
    const old = replaces ? replaceable(card) : undefined;
    await host.approve(card, chosen?.collections, chosen && unlessEmpty(chosen.use), old !== undefined);
    if (old) await showWhatToChange(host, old);
  };
  const history =
    card.history === 'revoked'
      ? 'You revoked this machine before'
      : card.history === 'member' && (card.returning ? 'Asking to come back' : 'Already paired');
  const from =
    card.remoteIp &&
    `from ${/^(127\.|::1$)/.test(card.remoteIp) ? `${card.remoteIp} (the gateway’s machine, or a proxy)` : card.remoteIp}`;

  return (
    <article
      className={`panel card ${outcome ? 'over' : ''}`}
      ref={element}
      tabIndex={-1}
      aria-label={`Request from ${name}`}
    >
      {outcome && (
        <p className="outcome" role="status">
          {/* A replace can fail after its approval, when the request has gone. */}
          {error && replaces ? forPeople(error).message : outcome}
        </p>
      )}
      <div className="stack" inert={outcome !== undefined}>
        <div className="row top nowrap">
          <DeviceIcon platform={card.platform} />
          <div className="grow">
            <h2>
              <bdi>{name}</bdi>
            </h2>
            <p className="quiet">
              {[systemName(card.platform), from, history, namesake && `id ${shortId(card.deviceId)}`]
                .filter(Boolean)
                .join(' · ')}
            </p>
          </div>
          {card.expiresAtMs && <Countdown until={card.expiresAtMs} skew={skew} />}
        </div>
        {(checkWords || userCode) && (
          <div>
            <p className="quiet">
              Go on only if that machine shows the same {checkWords ? 'words' : 'code'}
              {checkWords && userCode ? ' and code' : ''}:
            </p>
            {checkWords && <CheckWords words={checkWords} />}
            {userCode && <p className="words code">{label(userCode)}</p>}
          </div>
        )}
        <div>
          <p className="quiet">{card.added ? 'Beyond what you approved, it asks to:' : 'It asks to:'}</p>
          <ul className="rights">
            {askedBy(card).map(({ text, dangerous }) => (
              <li key={text} className={dangerous ? 'dangerous' : undefined}>
                {label(text, 24_000)}
              </li>
            ))}
          </ul>
        </div>
        {note && <p className="quiet">{label(note, 400)}</p>}
        {namesake && (
          <Notice tone="warning" title={label(describeNamesake(card, Date.now() + skew) ?? '', 200)}>
            {replaceable(card) && canConfirm && (
              <Tick label="This one replaces it: revoke the old one" on={replaces} onChange={setReplaces} />
            )}
          </Notice>
        )}
        {card.returning && (
          <p className="quiet">It loses any collection that is set to None. Rejecting revokes it.</p>
        )}
        <Problem error={error} />
        <div className="row decide">
          <div className="grow">
            {!mayApprove(card) && <p className="quiet">Only the app or the command line can approve this.</p>}
            {mayApprove(card) && chosen && all.length > 0 && (
              <AccessChoice
                legend="Its access to secrets"
                all={all}
                chosen={chosen}
                canUse={canUse}
                onChange={setChosen}
              />
            )}
          </div>
          {mayReject(card) && (
            <Button
              busy={busy}
              aria-label={`Reject ${name}`}
              onClick={() => decide('Rejected', () => host.reject(card))}
            >
              Reject
            </Button>
          )}
          {mayApprove(card) && (
            <Button
              kind="primary"
              busy={busy}
              aria-label={`Approve ${name}`}
              onKeyDown={ignoreReturn}
              onClick={() => decide('Approved', approve)}
            >
              Approve
            </Button>
          )}
        </div>
      </div>
    </article>
  );
}
