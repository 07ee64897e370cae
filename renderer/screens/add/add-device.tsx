import { type ReactNode, useState } from 'react';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { CodeEntry } from '../../parts/code-entry';
import { Screen, Tabs } from '../../parts/screen';
import { MachineInvite } from './machine-invite';
import { AddressChoice, AllowNetwork } from './network';
import { OpenInvites } from './open-invites';
import { OverSsh } from './over-ssh';
import { PhoneLink } from './phone-link';

/** `host` prefills the SSH host field. */
export function AddDevice({ tab = '', host = '' }: { tab?: string; host?: string }) {
  const [{ app }, { gateway, isAdmin, canConfirm }] = [useHost(), useViewer()];
  const [onlyHere, setOnlyHere] = useState(false);
  if (!gateway) return null;
  const { network } = gateway;
  const isClosed = isAdmin && !network.listening && !network.reachable;
  const withLink = (view: ReactNode, decline?: () => void) =>
    isClosed && !(decline && onlyHere) ? (
      <AllowNetwork onDecline={decline} />
    ) : (
      <>
        {view}
        {isAdmin && <AddressChoice network={network} />}
        <OpenInvites />
      </>
    );
  const parts = [
    {
      id: '',
      title: 'Paste a line',
      shown: true,
      view: withLink(<MachineInvite network={network} />, () => setOnlyHere(true)),
    },
    {
      id: 'ssh',
      title: 'Over SSH',
      shown: app,
      view: app && <OverSsh app={app} first={decodeURIComponent(host)} />,
    },
    {
      id: 'phone',
      title: 'My phone',
      shown: isAdmin && canConfirm,
      view: withLink(<PhoneLink network={network} />),
    },
    { id: 'code', title: 'Type a code', shown: true, view: <CodeEntry /> },
  ].filter(({ shown }) => shown);
  const part = parts.find(({ id }) => id === tab) ?? parts[0];
  const placeOf = (id = '') => (id ? `add/${id}` : 'add');
  return (
    <Screen title="Add a device">
      <Tabs tabs={parts.map(({ id, title }) => [placeOf(id), title])} current={placeOf(part?.id)} />
      {part?.view}
    </Screen>
  );
}
