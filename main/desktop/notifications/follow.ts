// Turns a gateway's events into desktop notifications.
import type { GatewayWatch } from '../../client/control/gateway-watch';
import { distinctName } from '../../presentation/devices';
import { describeSession } from '../../protocol/records/sessions';
import type { Desktop } from '../ipc/channel';
import { RequestNotifications } from './requests';
import { watchSessions } from './sessions';

export function notifyOfRequests(desktop: Desktop): void {
  desktop.gateways.added.on((watch) => follow(desktop, watch));
}

function follow({ window, gateways, decisions, dialogs, notices }: Desktop, watch: GatewayWatch): void {
  const opening = (place: string) => () =>
    void gateways.choose(watch.connection.endpoint).finally(() => window.show(place));
  const nameOf = (device: { deviceId: string; displayName: string }) =>
    distinctName(device, watch.status?.clawdia?.sharedNames);

  const notifications = new RequestNotifications();
  let closeLast = () => {};
  watch.changed.on(() => {
    const item = watch.status && notifications.about(watch.cards, Date.now());
    // The last notice is closed when replaced, or when no request is left and it would open an empty screen.
    if (item || watch.cards.length === 0) closeLast();
    if (item) closeLast = notices.show({ ...item, onClick: opening(`requests/${item.card.requestId}`) });
  });

  const told = new Set<string>();
  watch.changed.on(() => {
    const fresh = watch.awaiting.find(({ deviceId, kind }) => kind === 'browser' && !told.has(deviceId));
    if (!fresh) return;
    told.add(fresh.deviceId);
    notices.show({
      title: `${nameOf(fresh)} asks to read secrets`,
      body: 'Click to see the request.',
      onClick: opening('requests'),
    });
  });

  watchSessions(watch, (session) =>
    notices.show({
      title: `${describeSession(session)} on ${nameOf(session)}`,
      body: session.title,
      onClick: opening(`sessions/${session.sessionId}`),
    }),
  );
  watch.events.on(({ event }) => {
    if (event === 'device.cloned')
      notices.show({
        title: 'Two machines are using one device’s keys',
        body: 'Click to see which, and what to do.',
        onClick: opening('devices'),
      });
  });
  watch.silentlyApproved.on((device) =>
    notices.show({
      title: `${nameOf(device)} was approved over SSH`,
      body: 'Click if you want to revoke it.',
      silent: true,
      onClick: () => void decisions.revoke(watch, device.deviceId).catch((error) => dialogs.report(error)),
    }),
  );
}
