import { expect, test } from 'vitest';
import { RequestNotifications } from '../../main/desktop/notifications/requests';

const card = (requestId) => ({ requestId, kind: 'device', displayName: requestId, checkWords: 'a b c' });

/** Ten minutes with a new request each second. */
function flooded() {
  const notifications = new RequestNotifications();
  const notices = Array.from({ length: 600 }, (_, second) =>
    notifications.about([card(`r${second}`), card(`r${second + 1}`)], second * 1000),
  ).filter(Boolean);
  return { notifications, notices };
}

test('a steady flood makes one notification', () => {
  expect(flooded().notices).toMatchObject([{ title: '2 machines are waiting' }]);
});

test('a request after an empty inbox makes another notification, once', () => {
  const { notifications } = flooded();
  notifications.about([], 601_000);
  expect(notifications.about([card('pi')], 602_000)).toMatchObject({
    title: 'pi asks to join',
    body: 'Check words: a b c',
  });
  expect(notifications.about([card('pi')], 9_000_000)).toBeUndefined();
});
