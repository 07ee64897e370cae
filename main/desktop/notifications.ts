import { app, Notification } from 'electron';
import { describeSession } from '../protocol/sessions';
import { label } from '../protocol/text';
import type { Desktop } from './channel';
import { News } from './news';
import { watchSessions } from './session-news';

/** A notification that is collected loses its click. */
const showing = new Set<Notification>();

export function showNotice(
  { title, body, silent }: { title: string; body: string; silent?: boolean },
  onClick?: () => void,
): Notification | undefined {
  if (!app.isReady() || !Notification.isSupported()) return undefined;
  // Linux's notification servers read markup in a body.
  const notification = new Notification({
    title: label(title, 100),
    body: label(body, 300).replace(/[<>&]/g, ' '),
    silent,
  });
  showing.add(notification.on('close', () => showing.delete(notification)));
  if (onClick) notification.on('click', onClick);
  notification.show();
  return notification;
}

export function watchForNews({ window, gateways, decisions }: Omit<Desktop, 'joining'>): void {
  gateways.added.on((watch) => {
    const news = new News();
    let notice: Notification | undefined;
    const open = (place: string) =>
      gateways.choose(watch.connection.endpoint).finally(() => window.show(place));
    watch.changed.on(() => {
      const item = watch.status && news.about(watch.cards, Date.now());
      // A notice about requests that are over would only lead to an empty screen.
      if (item || watch.cards.length === 0) notice?.close();
      if (item) notice = showNotice(item, () => void open(`requests/${item.card.requestId}`));
    });
    watchSessions(watch, (session) =>
      showNotice(
        { title: `${describeSession(session)} on ${session.displayName}`, body: session.title },
        () => void open(`sessions/${session.sessionId}`),
      ),
    );
    watch.events.on(({ event }) => {
      if (event !== 'device.cloned') return;
      const item = {
        title: 'Two machines are using one device’s keys',
        body: 'Click to see which, and what to do.',
      };
      showNotice(item, () => void open('devices'));
    });
    watch.silentlyApproved.on(({ deviceId, displayName }) =>
      showNotice(
        {
          title: `${displayName} was approved over SSH`,
          body: 'Click if you want to revoke it.',
          silent: true,
        },
        () => {
          decisions.revoke(watch, deviceId).catch((error) => decisions.report(error));
        },
      ),
    );
  });
}
