import { CircleCheck } from 'lucide-react';
import { type ReactNode, useReducer } from 'react';
import { describeStanding } from '../../../main/presentation/devices';
import { TIMES } from '../../../main/protocol/limits';
import { useAction } from '../../data/action';
import { useMethod } from '../../data/queries';
import { useNow } from '../../data/time';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { Notice, Problem } from '../../parts/notice';
import { Countdown } from '../../parts/pictures';
import { Empty, Form } from '../../parts/screen';

export interface Link {
  inviteId: string;
  /** A description of the access that the link gives. */
  terms: string;
}

/** The last link made for each gateway. It outlives the screen, so that returning shows the same link. */
export type Kept<T> = Map<string, T & { madeAt: number; url: string }>;

interface Props<T> {
  kept: Kept<T>;
  /** The gateway's address now. */
  url: string;
  verb: string;
  /** The fields to fill in before the link is made. */
  choices: ReactNode;
  make(): Promise<T>;
  children(made: T): ReactNode;
}

/** Makes a single-use link on a click, shows it with its terms, and once it is used shows who used it. */
export function SingleUse<T extends Link>({ kept, url, verb, choices, make, children }: Props<T>) {
  const [host, { has, nameOf }, { run, busy, error }] = [useHost(), useViewer(), useAction()];
  const [, redraw] = useReducer((draws: number) => draws + 1, 0);
  const made = kept.get(host.id);
  const inviteId = made?.inviteId ?? '';
  const { open = true, device } =
    useMethod('invites.outcome', { inviteId }, { enabled: made !== undefined && has('reads') }).data ?? {};
  const hasExpired = useNow(1000) > (made?.madeAt ?? Infinity) + TIMES.pairingToken;
  const forget = () => {
    kept.delete(host.id);
    redraw();
  };
  const cancel = () =>
    run(() =>
      host
        .call('invites.cancel', { inviteId })
        .catch(() => {})
        .then(forget),
    );

  if (made && device)
    return (
      <Empty
        title={`${nameOf(device)} has ${device.kind === 'browser' ? 'signed in' : 'joined'}`}
        icon={CircleCheck}
      >
        <p>{describeStanding(device).join(' · ') || 'It has been given no secrets'}.</p>
        <div className="buttons">
          <Button onClick={forget}>Add another</Button>
          <LinkButton to={`devices/${device.deviceId}`} kind="primary" onClick={forget}>
            Open its page
          </LinkButton>
        </div>
      </Empty>
    );
  if (!made || !open || hasExpired) {
    const makeOne = async () => {
      kept.set(host.id, { ...(await make()), madeAt: Date.now(), url });
      redraw();
    };
    return (
      <Form className="panel stack" onSubmit={() => run(makeOne)}>
        {made && <p className="quiet">The last one {hasExpired ? 'has expired' : 'was cancelled'}.</p>}
        {choices}
        <Problem error={error} />
        <div className="buttons">
          <Button type="submit" kind="primary" busy={busy}>
            {verb}
          </Button>
        </div>
      </Form>
    );
  }
  return (
    <section className="panel stack">
      {made.url === url ? (
        children(made)
      ) : (
        <Notice tone="warning" title="The gateway’s address has changed since this was made">
          Cancel it, and make another.
        </Notice>
      )}
      <div className="row">
        <p className="quiet grow">
          {made.terms} It works once. <Countdown until={made.madeAt + TIMES.pairingToken} />
        </p>
        <Button busy={busy} onClick={cancel}>
          Cancel it
        </Button>
      </div>
    </section>
  );
}
