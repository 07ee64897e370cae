import { useState } from 'react';
import { describeStanding, systemName } from '../../../main/presentation/devices';
import type { ResultOf } from '../../../main/protocol/methods/table';
import { label } from '../../../main/protocol/text/text';
import { useAction } from '../../data/action';
import { goTo } from '../../data/place';
import { useMethod } from '../../data/queries';
import { useViewer } from '../../data/viewer';
import { useHost } from '../../host/host';
import { Button, LinkButton } from '../../parts/button';
import { ShortId } from '../../parts/copy';
import { DeviceIcon } from '../../parts/device-icon';
import { Field } from '../../parts/fields';
import { Notice, Problem } from '../../parts/notice';
import { CancelOrSubmit, Dialog, Facts, Form, Screen, Section } from '../../parts/screen';
import { Ago } from '../../parts/when';
import { RevokeButton, SuspendButton } from './cut-off';
import { DeviceAccess, DeviceKeyUse, DeviceReads } from './device-access';
import { Health, MayRun, RecentWork } from './device-work';
import { Presence } from './presence';

type Device = ResultOf<'devices.find'>;

const BACK: [string, string] = ['devices', 'All devices'];
const WAYS_IN: Record<string, string> = {
  owner: 'on its request',
  invite: 'with an invite',
  code: 'by its code',
  ssh: 'over SSH, with no click',
  recovery: 'with a recovery key',
  'sign-in': 'with a sign-in link',
};

export function DevicePage({ deviceId }: { deviceId: string }) {
  const [host, viewer] = [useHost(), useViewer()];
  const action = useAction();
  const [renaming, setRenaming] = useState(false);
  const { data: device, error, reload } = useMethod('devices.find', { id: deviceId });
  if (error?.code === 'NOT_FOUND')
    return (
      <Screen title="This device is no longer a member" back={BACK}>
        {null}
      </Screen>
    );
  if (!device) return <Problem error={error} />;
  const name = viewer.nameOf(device);
  const isMachine = device.kind === 'machine' && viewer.gateway !== undefined;
  const letBackIn = viewer.mayUnsuspend(device) && (
    <Button busy={action.busy} onClick={() => action.run(() => host.call('devices.unsuspend', { deviceId }))}>
      Let it back in
    </Button>
  );
  const buttons = (
    <>
      {viewer.mayRename(device) && (
        <Button aria-label={`Rename ${name}`} onClick={() => setRenaming(true)}>
          Rename
        </Button>
      )}
      {viewer.maySuspend(device) && <SuspendButton device={device} />}
      {viewer.mayRevoke(device) && (
        <RevokeButton device={device} action={action} onRevoked={() => goTo('devices')} />
      )}
    </>
  );
  return (
    <Screen title={name} back={BACK} lead={<DeviceIcon {...device} />} action={buttons}>
      <Problem error={action.error} />
      {device.suspendedAtMs !== undefined && (
        <Notice tone="warning" title="It is suspended, and cannot connect" action={letBackIn}>
          It still knows what it has read. If it is lost or stolen, revoke it{letBackIn ? '' : ' in the app'},
          and change those secrets.
        </Notice>
      )}
      {device.behind && (
        <Notice
          title="It has an older Clawdia than the gateway"
          action={
            host.app && (
              <LinkButton to={`add/ssh/${encodeURIComponent(device.tunnel?.host ?? '')}`}>
                Upgrade over SSH
              </LinkButton>
            )
          }
        />
      )}
      <div className="columns">
        <About device={device} />
        {viewer.hasVault && device.vault && <DeviceAccess device={device} />}
        {isMachine && <Health device={device} />}
        {isMachine && viewer.gateway?.mode === 'full' && <MayRun device={device} />}
      </div>
      {viewer.seesReads && device.vault && <DeviceReads deviceId={deviceId} />}
      {isMachine && viewer.runsWork && <RecentWork deviceId={deviceId} />}
      {viewer.seesUse && device.vault?.use && <DeviceKeyUse device={device} />}
      {renaming && <Rename device={device} onClose={() => setRenaming(false)} onRenamed={reload} />}
    </Screen>
  );
}

function About({ device }: { device: Device }) {
  const { nameOf } = useViewer();
  const { deviceId, platform, remoteIp, version, tunnel, admittedBy, approvedAtMs, approvedVia, local } =
    device;
  const how = Object.hasOwn(WAYS_IN, approvedVia) ? WAYS_IN[approvedVia] : undefined;
  const by = admittedBy && `by ${nameOf({ deviceId: admittedBy.id, displayName: admittedBy.displayName })}`;
  return (
    <Section title="About" action={<Presence device={device} />}>
      <Facts
        facts={[
          ['Role', describeStanding({ ...device, vault: undefined }).join(' · ')],
          [
            'System',
            [systemName(platform), version && device.vault && `Clawdia ${label(version)}`]
              .filter(Boolean)
              .join(', '),
          ],
          [
            'Address',
            tunnel
              ? `An SSH tunnel to ${label(tunnel.host)}, ${tunnel.up ? 'up' : `down. ${label(tunnel.trouble ?? '', 200)}`}`
              : remoteIp,
          ],
          [
            'Admitted',
            !local && approvedAtMs && (
              <span key="when">
                <Ago at={approvedAtMs} /> {[by, how].filter(Boolean).join(', ')}
              </span>
            ),
          ],
          ['Id', <ShortId key="id" id={deviceId} what="its id" />],
        ]}
      />
    </Section>
  );
}

function Rename({
  device: { deviceId, displayName },
  onClose,
  onRenamed,
}: {
  device: Device;
  onClose(): void;
  onRenamed(): unknown;
}) {
  const [host, { nameOf }] = [useHost(), useViewer()];
  const { run, busy, error } = useAction();
  return (
    <Dialog title={`Rename ${nameOf({ deviceId, displayName })}`} onClose={onClose}>
      <Form
        onSubmit={(field) =>
          run(() =>
            host
              .call('device.pair.rename', { deviceId, label: field('name') })
              .then(onRenamed)
              .then(onClose),
          )
        }
      >
        <Field label="Name" name="name" defaultValue={label(displayName)} maxLength={80} required />
        <Problem error={error} />
        <CancelOrSubmit verb="Save" busy={busy} onCancel={onClose} />
      </Form>
    </Dialog>
  );
}
