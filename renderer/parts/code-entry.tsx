import { useCallback, useEffect, useState } from 'react';
import { ClawdiaError } from '../../main/protocol/errors';
import { misplaced } from '../../main/protocol/pairing/links';
import { readUserCode } from '../../main/protocol/pairing/user-code';
import type { Card } from '../../main/protocol/records/views';
import { useAction } from '../data/action';
import { useInbox } from '../data/queries';
import { useHost } from '../host/host';
import { Button } from './button';
import { Field } from './fields';
import { Problem } from './notice';
import { RequestCard } from './request-card';
import { Empty, Form } from './screen';

/** Looks up the request for a typed or scanned user code, and shows its card. It never approves by itself. */
export function CodeEntry({ scanned }: { scanned?: string }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  const { data: inbox } = useInbox();
  const [card, setCard] = useState<Card>();
  const [outcome, setOutcome] = useState<string>();
  const find = useCallback(
    (typed: string) =>
      run(async () => {
        const id = readUserCode(typed);
        if (!id)
          throw (
            misplaced(typed.trim()) ??
            new ClawdiaError(
              'USAGE',
              'That is not a code.',
              'A code has eight letters and no vowels, as in BCDF-GHJK.',
            )
          );
        setCard(await host.call('requests.find', { id }));
      }),
    [host, run],
  );
  useEffect(() => {
    if (scanned) void find(scanned);
  }, [scanned, find]);

  if (outcome)
    return (
      <Empty title={outcome}>
        <p>That machine has been told.</p>
        <a className="button" href={location.pathname === '/device' ? '/#devices' : '#devices'}>
          See your devices
        </a>
      </Empty>
    );
  if (card)
    return (
      <RequestCard
        card={card}
        collections={inbox?.collections ?? []}
        canUse={inbox?.canUse ?? false}
        skew={inbox?.skew ?? 0}
        onDecided={setOutcome}
      />
    );
  return (
    <Form className="panel stack" onSubmit={(field) => find(field('code'))}>
      <Field
        label="The code on the new machine"
        name="code"
        placeholder="BCDF-GHJK"
        autoCapitalize="characters"
        required
        help="It is under the QR that the new machine shows."
      />
      <Problem error={error} />
      <div className="buttons">
        <Button type="submit" kind="primary" busy={busy}>
          Find the request
        </Button>
      </div>
    </Form>
  );
}
