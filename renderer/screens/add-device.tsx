import { base64urlnopad, hex } from '@scure/base';
import { useState } from 'react';
import { unlessEmpty } from '../../main/protocol/groups';
import type { ResultOf } from '../../main/protocol/methods/table';
import { shortId } from '../../main/protocol/text';
import { DEFAULT_COLLECTION } from '../../main/protocol/vault';
import type { GatewayStatus, NetworkView } from '../../main/protocol/views';
import { useAction, useInbox, useMethod } from '../hooks';
import { useHost } from '../host/host';
import { type Access, AccessChoice } from '../parts/access-choice';
import { CodeEntry } from '../parts/code-entry';
import { Command } from '../parts/copy';
import { Collections, Tick } from '../parts/fields';
import { Notice, Problem } from '../parts/notice';
import { Countdown, Qr } from '../parts/pictures';
import { Empty, Screen, Tabs } from '../parts/screen';
import { SingleUse } from '../parts/single-use';

export function AddDevice({
  status,
  tab,
  collections,
}: {
  status: GatewayStatus;
  tab?: string;
  collections: string[];
}) {
  const [onlyHere, setOnlyHere] = useState(false);
  const network = status.clawdia?.network;
  const isAdmin = status.scopes.includes('operator.admin');
  const tabs: [string, string][] = [
    ['add', 'A machine'],
    ...(isAdmin ? [['add/phone', 'My phone'] as [string, string]] : []),
    ['add/code', 'Type a code'],
  ];
  if (!network) return null;
  const offer = isAdmin && !network.listening && !network.reachable && (!onlyHere || tab === 'phone');
  return (
    <Screen title="Add a device">
      <Tabs tabs={tabs} current={tab ? `add/${tab}` : 'add'} />
      {tab === 'code' ? (
        <CodeEntry />
      ) : offer ? (
        <AllowNetwork onDecline={tab ? undefined : () => setOnlyHere(true)} />
      ) : (
        <>
          {tab === 'phone' ? (
            <PhoneLink key={network.url} name={network.pin && network.nearbyName} collections={collections} />
          ) : (
            <MachineInvite key={network.url} url={network.url} collections={collections} />
          )}
          {isAdmin && <AddressChoice network={network} />}
          {network.nearbyName && !tab && (
            <p className="quiet">
              On this network, <code>clawdia join</code> with no address finds it as {network.nearbyName}.
            </p>
          )}
          <OpenInvites />
        </>
      )}
    </Screen>
  );
}

function AllowNetwork({ onDecline }: { onDecline?(): void }) {
  const host = useHost();
  const { run, busy, error } = useAction();
  return (
    <Empty title="Let other devices reach this gateway?">
      <p>
        So far it listens only on its own machine. Allowing the network opens one encrypted port, and
        announces the gateway on the local network without your name. Nobody gets in without your approval,
        and you can turn it off in Settings.
      </p>
      <Problem error={error} />
      <div className="buttons">
        {onDecline && (
          <button type="button" onClick={onDecline}>
            Not now
          </button>
        )}
        <button
          type="button"
          className="primary"
          disabled={busy}
          onClick={() => run(() => host.call('settings.set', { network: true }))}
        >
          Allow the network
        </button>
      </div>
    </Empty>
  );
}

function AddressChoice({ network: { addresses, url, pin } }: { network: NetworkView }) {
  const host = useHost();
  const { run, error } = useAction();
  if (!pin || addresses.length < 2) return null;
  return (
    <label className="field">
      <span>This machine has several addresses. Show the one that the other device can reach:</span>
      <select
        value={new URL(url).hostname.replace(/^\[|\]$/g, '')}
        onChange={({ target }) => run(() => host.call('settings.set', { networkAddress: target.value }))}
      >
        {addresses.map(({ address, name }) => (
          <option key={address} value={address}>
            {address} ({name})
          </option>
        ))}
      </select>
      <Problem error={error} />
    </label>
  );
}

function MachineInvite({ url, collections }: { url: string; collections: string[] }) {
  const host = useHost();
  const [ticked, setChosen] = useState<Access>({ collections: [DEFAULT_COLLECTION], use: [] });
  const chosen = { ...ticked, collections: ticked.collections.filter((name) => collections.includes(name)) };
  const canUse = useInbox().data?.canUse ?? false;
  return (
    <>
      <SingleUse
        make={() => host.call('invites.create', { ...chosen, use: unlessEmpty(chosen.use) })}
        terms={JSON.stringify(chosen)}
      >
        {({ link }) => (
          <>
            <Qr text={link} what="the invite" />
            <div className="stack">
              <h2>Paste this on the new machine</h2>
              <Command text={`clawdia join ${link}`} what="the invite" />
              <p className="quiet">
                It joins at once, so keep the line to yourself. The app’s Join screen takes it too.
              </p>
            </div>
          </>
        )}
      </SingleUse>
      {collections.length > 0 && (
        <AccessChoice
          canUse={canUse}
          legend="The new machine’s access to secrets"
          all={collections}
          chosen={chosen}
          onChange={setChosen}
        />
      )}
      <p className="quiet">Or have it ask, and approve it here:</p>
      <Command text={`clawdia join ${url}`} />
    </>
  );
}

function PhoneLink({ name, collections }: { name?: string; collections: string[] }) {
  const [byName, setByName] = useState<true>();
  const host = useHost();
  // Nothing is sent until the person chooses, since a released gateway takes no collections here.
  const [chosen, setChosen] = useState<string[]>();
  return (
    <>
      <SingleUse
        make={() => host.call('browsers.invite', { as: 'approver', collections: chosen, byName })}
        terms={JSON.stringify([chosen, byName])}
      >
        {({ link, fingerprint }: ResultOf<'browsers.invite'>) => (
          <>
            <Qr text={link} what="the sign-in link" />
            <div className="stack">
              <h2>Scan this with your phone’s camera</h2>
              <p className="quiet">
                It needs no app. The phone can then approve a machine by scanning the code that the machine
                shows.
              </p>
              {fingerprint && (
                <Notice tone="warning" title="The browser will warn about the certificate">
                  <p>
                    This gateway made its own. Check that its SHA-256 begins{' '}
                    <code>
                      {hex
                        .encode(base64urlnopad.decode(fingerprint))
                        .slice(0, 16)
                        .toUpperCase()
                        .replace(/..\B/g, '$& ')}
                    </code>
                    , then go on.
                  </p>
                </Notice>
              )}
              <Command text={link} what="the sign-in link" />
            </div>
          </>
        )}
      </SingleUse>
      {name && (
        <Tick
          label="Stay signed in when this machine’s address changes"
          help={`The link then uses the name ${name}.local, which some phones and networks cannot find.`}
          on={byName === true}
          onChange={(on) => setByName(on || undefined)}
        />
      )}
      {collections.length > 0 && (
        <Collections
          legend="The phone may hand out the secrets in"
          all={collections}
          chosen={chosen ?? [DEFAULT_COLLECTION]}
          onChange={setChosen}
        />
      )}
    </>
  );
}

function OpenInvites() {
  const host = useHost();
  const { run, error } = useAction();
  const invites = useMethod('invites.list', {}, /^invites\.changed$|^audit\.changed$/).data?.invites ?? [];
  if (invites.length === 0) return null;
  return (
    <details>
      <summary>Open invites ({invites.length})</summary>
      <ul className="panel list">
        {invites.map(({ inviteId, kind, createdBy, expiresAt }) => (
          <li key={inviteId} className="row">
            <span className="grow">
              {kind === 'pairing' ? 'For a machine' : kind === 'sign-in' ? 'For a browser' : 'For a recovery'}
              , by {createdBy} <code>{shortId(inviteId)}</code>
            </span>
            <Countdown until={Date.parse(expiresAt)} />
            <button
              type="button"
              aria-label={`Cancel invite ${shortId(inviteId)}`}
              onClick={() => run(() => host.call('invites.cancel', { inviteId }))}
            >
              Cancel
            </button>
          </li>
        ))}
      </ul>
      <Problem error={error} />
    </details>
  );
}
