import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { trayView } from '../../main/presentation/tray';
import { ROOT } from '../support/basics';

const fault = { code: 'UNREACHABLE', message: 'It is away.' };
const card = (requestId) => ({
  ...{
    kind: 'device',
    requestId,
    deviceId: requestId,
    displayName: 'pi',
    checkWords: 'six words',
    createdAtMs: 0,
  },
  ...{ roles: ['node'], scopes: [], surface: { caps: [], commands: [] } },
});
const gateway = fc.record({
  endpoint: fc.constantFrom('local', 'other'),
  name: fc.constant('Home'),
  state: fc.constantFrom(
    { state: 'connected' },
    { state: 'connecting' },
    { state: 'reconnecting', fault },
    { state: 'failed', fault },
  ),
  status: fc.constantFrom(undefined, { faults: [] }, { faults: [fault] }),
  cards: fc.array(fc.uuid().map(card), { maxLength: 7 }),
  awaiting: fc.constantFrom([], [{ deviceId: 'p', displayName: 'phone' }]),
  devices: fc.constant({ rows: [], total: 0 }),
  exposed: fc.constantFrom(0, 3),
});

test('the icon shows trouble exactly when the menu names some, and a request exactly when it lists one', () => {
  fc.assert(
    fc.property(fc.array(gateway, { maxLength: 3 }), (gateways) => {
      const { icon, items } = trayView(gateways, 'local');
      const says = (pattern) => items.some(({ text = '' }) => pattern.test(text));
      expect({ trouble: icon.includes('trouble'), waiting: icon.includes('waiting') }).toEqual({
        trouble: says(/^⚠/),
        waiting: says(/^Approve|waiting for secrets/),
      });
    }),
  );
});

test('every icon that the tray can show has its files', () => {
  const files = readdirSync(join(ROOT, 'assets/tray'));
  fc.assert(
    fc.property(fc.array(gateway, { maxLength: 3 }), (gateways) => {
      const { icon } = trayView(gateways, 'local');
      for (const suffix of ['', 'Template', 'Template@2x']) expect(files).toContain(`${icon}${suffix}.png`);
    }),
  );
});

function menuWithNamesakes() {
  const [home] = fc.sample(gateway, 1);
  return trayView([{ ...home, cards: [card('aaaaaaaa-1'), card('bbbbbbbb-2')] }], 'local').items;
}

test('two requests from machines of one name are told apart', () => {
  const items = menuWithNamesakes();
  expect(items.filter(({ action }) => action?.does === 'approve').map(({ text }) => text)).toEqual([
    'Approve pi (aaaaaaaa)',
    'Approve pi (bbbbbbbb)',
  ]);
});

test('check words are not greyed: they lead to their request', () => {
  const items = menuWithNamesakes();
  expect(items.find(({ text }) => text === 'six words').action).toMatchObject({
    place: 'requests/aaaaaaaa-1',
  });
});
