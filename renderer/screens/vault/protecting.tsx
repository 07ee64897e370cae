// Whether a secret is protected, and the steps that change that.

import { ShieldCheck } from 'lucide-react';
import { useState } from 'react';
import { isLogin } from '../../../main/broker/known-keys';
import {
  describeJoin,
  describeProtection,
  describeSeen,
  LOGIN_WARNING,
  listed,
  type Protecting,
  type Standing,
} from '../../../main/presentation/protection';
import { wholeOf } from '../../../main/protocol/records/halves';
import { label } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { goTo } from '../../data/place';
import { useInbox, useLive } from '../../data/queries';
import { useOverview, useStandings } from '../../data/vault';
import type { App, EntryName } from '../../host/host';
import { Button } from '../../parts/button';
import { Notice, Problem, Prose } from '../../parts/notice';
import { Dialog } from '../../parts/screen';
import { keyOf, placeOfSecret } from './place';

function usePlan(owner: App, collection: string, names: string[]) {
  const params = { collection, names };
  return useLive('use.protectable', params, () => owner('use.protectable', params), { fresh: true });
}

function carryOut(owner: App, { collection, names, copies, readers }: Protecting, join?: boolean) {
  return owner('use.protect', {
    collection,
    names,
    copies,
    readers: readers.map(({ deviceId }) => ({ deviceId })),
    join,
  });
}

export function ProtectionOf({ owner, standing }: { owner: App; standing: Standing }) {
  const { collection, name, isMeant, isProtected, readers } = standing;
  const [canUse, all] = [useInbox().data?.canUse, useOverview().data?.collections];
  const { run, busy, error } = useAction();
  const [asking, setAsking] = useState(false);
  if (!isMeant && !canUse) return null;
  const whole = all?.find((one) => one === wholeOf(collection)) ?? collection;
  const seen = describeSeen(standing);
  const who = listed(readers.map(({ displayName }) => label(displayName)));
  const unprotect = () =>
    owner('use.unprotect', { collection, name }).then(() => goTo(placeOfSecret({ collection: whole, name })));
  return (
    <div className="stack tight">
      {isProtected ? (
        <p className="with-icon">
          <ShieldCheck aria-hidden />
          <span>Protected: no machine but an owner can read it.{seen && ` But ${label(seen, 400)}.`}</span>
        </p>
      ) : (
        isMeant && <p className="failed-text">It is meant to be protected, but {who} can read its value.</p>
      )}
      <div className="buttons start">
        {(!isMeant || readers.some(({ as }) => as)) && (
          <Button onClick={() => setAsking(true)}>Protect</Button>
        )}
        {isMeant && (
          <Button busy={busy} onClick={() => run(unprotect)}>
            Unprotect
          </Button>
        )}
      </div>
      <Problem error={error} />
      {asking && (
        <Protect
          owner={owner}
          secret={{ collection: isMeant ? whole : collection, name }}
          onClose={() => setAsking(false)}
        />
      )}
    </div>
  );
}

const LEFT = {
  unknown: () => 'Clawdia does not know where this key is sent. Bind it to its address first.',
  redirected: (detail?: string) =>
    `${detail} says where this key is sent, which may not be its usual provider. Bind it to that address first.`,
  login: () => LOGIN_WARNING,
  taken: (detail?: string) =>
    `${detail} has another value under this name. Rename or remove one of the two first.`,
};

function Protect({
  owner,
  secret: { collection, name },
  onClose,
}: {
  owner: App;
  secret: EntryName;
  onClose(): void;
}) {
  const { run, busy, error } = useAction();
  const { data: plan, error: planError } = usePlan(owner, collection, [name]);
  const lines = plan?.names.length
    ? [...describeProtection(plan), ...(isLogin(name) ? [LOGIN_WARNING] : [])]
    : plan?.left.map(({ why, detail }) => LEFT[why](detail));
  const protect = async (shown: Protecting) => {
    await carryOut(owner, shown, shown.join === 'needed' || undefined);
    onClose();
    goTo(placeOfSecret({ collection: shown.to, name }));
  };
  return (
    <Dialog title={`Protect ${name}?`} onClose={onClose}>
      <div className="stack">
        {lines?.map((line) => (
          <p key={line}>
            <Prose text={label(line, 600)} />
          </p>
        ))}
        <Problem error={error ?? planError} />
        <div className="buttons">
          <Button onClick={onClose}>Cancel</Button>
          {plan?.names.length !== 0 && (
            <Button kind="primary" busy={busy || !plan} onClick={() => plan && run(() => protect(plan))}>
              Protect it
            </Button>
          )}
        </div>
      </div>
    </Dialog>
  );
}

/** Offers, once, to join a collection to a half that a released vault already had. */
export function JoinOffer({ owner, collection }: { owner: App; collection: string }) {
  const { run, busy, error } = useAction();
  const { data: plan } = usePlan(owner, collection, []);
  if (plan?.join !== 'offered') return null;
  const answer = (text: string, join: boolean) => (
    <Button busy={busy} onClick={() => run(() => carryOut(owner, plan, join))}>
      {text}
    </Button>
  );
  return (
    <>
      <Notice
        title={`Make ${plan.to} the protected half of ${collection}?`}
        action={
          <div className="buttons">
            {answer('Keep them apart', false)}
            {answer('Join them', true)}
          </div>
        }
      >
        {label(describeJoin(plan), 600)}
      </Notice>
      <Problem error={error} />
    </>
  );
}

/** Says which of these secrets are protected now, and who has seen any of them. */
export function ProtectedNow({ places }: { places: EntryName[] }) {
  const keys = useStandings()?.filter(
    (key) => key.isProtected && places.some((place) => keyOf(place) === keyOf(key)),
  );
  if (!keys?.length) return null;
  const seen = keys.flatMap((key) => (describeSeen(key) ? `${key.name}: ${describeSeen(key)}.` : []));
  return (
    <Notice title={`Protected ${listed(keys.map(({ name }) => name))}`}>
      {label(
        ['Machines get a placeholder, which works while this gateway is awake.', ...seen].join(' '),
        600,
      )}
    </Notice>
  );
}
