import { describeAddition, sparingTheLast } from '../../main/client/owner/additions';
import { cancelled } from '../../main/platform/clock';
import { hasCode } from '../../main/protocol/errors';
import { TIMES } from '../../main/protocol/limits';
import type { Api } from '../../main/protocol/methods/table';
import { shortId } from '../../main/protocol/text/text';
import { copyText } from './clipboard';
import type { EntryName, Host } from './host';
import { type BrowserLink, fetchJson } from './link';
import { addPasskey, assertionFor } from './passkey';

export function browserHost(link: BrowserLink): Host {
  const plain: Api = { call: (method, params) => link.call(method, params) };
  /** Calls a method. If the gateway answers `PASSKEY_REQUIRED`, retries with a passkey assertion. */
  const call: Api['call'] = (method, params) =>
    plain.call(method, params).catch(async (error) => {
      if (!hasCode(error, 'PASSKEY_REQUIRED') || method.startsWith('passkey.')) throw error;
      return link.call(method, { ...params, assertion: await assertionFor(plain, method, params) });
    });
  // The vault's cryptography is loaded lazily: it is large, and a phone that only approves never needs it.
  const vault = () => import('./browser-vault');
  const reveal = async ({ collection, name }: EntryName) => (await vault()).reveal(plain, collection, name);
  const confirmed = (question: string) => {
    if (!window.confirm(question)) throw cancelled();
  };

  return {
    id: 'browser',
    call,
    reveal,
    listen: (listener) => link.events.on(({ event, payload }) => listener(event, payload)),
    approve: ({ kind, requestId, checkWords }, collections, use) =>
      kind === 'node'
        ? call('node.pair.approve', { requestId })
        : call('device.pair.approve', { requestId, checkWords, collections, use }),
    reject: ({ kind, requestId }) =>
      call(kind === 'node' ? 'node.pair.reject' : 'device.pair.reject', { requestId }),
    async revoke({ deviceId, displayName }) {
      confirmed(
        `Revoke ${displayName} (${shortId(deviceId)})? It is cut off at once, and its running work ends.`,
      );
      await call('device.pair.remove', { deviceId });
      // This call fails if the browser has just revoked itself, and then there is nothing more to offer.
      const { added = [] } = (await call('devices.added', { id: deviceId }).catch(() => undefined)) ?? {};
      if (added.length === 0) return;
      const { recipients } = await call('vault.recipients', {}).catch(() => ({ recipients: [] }));
      const going = sparingTheLast(added, recipients).filter(({ kept }) => !kept);
      const question = `${displayName} added these, and they still have access. Revoke them too?`;
      if (
        going.length > 0 &&
        window.confirm(
          [question, ...going.map((one) => `${describeAddition(one)}, ${shortId(one.id)}`)].join('\n'),
        )
      )
        await call('devices.revoke', { ids: going.map(({ id }) => id) });
    },
    async rotateKey() {
      confirmed('Void every token? Every other machine, and this browser, must then be approved again.');
      await call('gateway.rotateKey', {});
    },
    startSession: (work) => call('sessions.start', { ...work, detach: true }),
    vaultOverview: async () => (await vault()).overview(plain),
    async copySecret(entry) {
      await copyText(reveal(entry));
      // A page may write the clipboard only while it has the focus.
      const clear = () =>
        navigator.clipboard
          .writeText('')
          .catch(() => window.addEventListener('focus', clear, { once: true }));
      setTimeout(clear, TIMES.clipboard);
    },
    browser: {
      passkey: () => plain.call('passkey.status', {}),
      addPasskey: () => addPasskey(plain),
      askForVault: async () => (await vault()).askForAccess(plain),
      wordsIfWaiting: async () =>
        (await plain.call('vault.access', {})).waiting ? (await vault()).ownWords() : undefined,
      async signOut() {
        await fetchJson('/api/auth/sign-out', {});
        location.reload();
      },
    },
  };
}
