import { type ReactNode, useEffect, useRef, useState } from 'react';
import { TIMES } from '../../main/protocol/limits';
import { useAction, useNow } from '../hooks';
import { useHost } from '../host/host';
import { Problem } from './notice';
import { Countdown } from './pictures';
import { Empty } from './screen';

/** A single-use link, made when it is first shown. One that is replaced on screen is cancelled. */
export function SingleUse<T extends { inviteId: string; expiresAt: string }>({
  make,
  terms,
  children,
}: {
  make(): Promise<T>;
  terms: string;
  children(made: T): ReactNode;
}) {
  const host = useHost();
  const { run, error } = useAction();
  const [made, setMade] = useState<T & { shownAt: number }>();
  const [round, setRound] = useState(0);
  const [spent, setSpent] = useState<string>();
  const latest = useRef<{ make: typeof make; last: Promise<T | undefined> }>({
    make,
    last: Promise.resolve(undefined),
  });
  latest.current.make = make;
  const now = useNow(1000);

  // biome-ignore lint/correctness/useExhaustiveDependencies: new terms, or another round, call for a new link.
  useEffect(() => {
    setMade(undefined);
    const { current } = latest;
    const next = current.last.then(async (earlier) => {
      if (earlier) await host.call('invites.cancel', { inviteId: earlier.inviteId }).catch(() => {});
      return current.make();
    });
    current.last = next.catch(() => undefined);
    const mine = current.last;
    void run(() => next.then((link) => current.last === mine && setMade({ ...link, shownAt: Date.now() })));
  }, [terms, round, host, run]);

  useEffect(
    () =>
      host.listen(async (event) => {
        const open =
          made && event === 'invites.changed' && (await host.call('invites.list', {}).catch(() => undefined));
        if (open && !open.invites.some(({ inviteId }) => inviteId === made.inviteId)) setSpent(made.inviteId);
      }),
    [host, made],
  );

  const over =
    made &&
    (spent === made.inviteId
      ? 'That link has been used or cancelled'
      : now > made.shownAt + TIMES.pairingToken && 'That link has expired');
  const again = (
    <button type="button" onClick={() => setRound(round + 1)}>
      Make another
    </button>
  );
  if (error)
    return (
      <>
        <Problem error={error} />
        <div>{again}</div>
      </>
    );
  if (over)
    return (
      <Empty title={over}>
        <div className="buttons">
          {again}
          <a className="button primary" href="#devices">
            See your devices
          </a>
        </div>
      </Empty>
    );
  return made ? (
    <div className="panel with-qr">
      {children(made)}
      <p className="quiet">
        It works once. <Countdown until={made.shownAt + TIMES.pairingToken} />
      </p>
    </div>
  ) : (
    <div className="panel with-qr" />
  );
}
