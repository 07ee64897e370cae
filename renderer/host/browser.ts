import { type Asker, askToRevoke } from '../../main/client/revoking/questions';
import { cancelled } from '../../main/platform/clock';
import { hasCode } from '../../main/protocol/errors';
import { TIMES } from '../../main/protocol/limits';
import type { Api } from '../../main/protocol/methods/table';
import { replacedBy } from '../../main/protocol/pairing/namesake';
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
      const bare = { ...params, assertion: undefined };
      return link.call(method, { ...bare, assertion: await assertionFor(plain, method, bare) });
    });
  // The vault's cryptography is loaded lazily: it is large, and a phone that only approves never needs it.
  const vault = () => import('./browser-vault');
  const reveal = async ({ collection, name }: EntryName) => (await vault()).reveal(plain, collection, name);
  const confirmed = (question: string) => {
    if (!window.confirm(question)) throw cancelled();
  };
  const ask: Asker = {
    confirm: async (question, detail) => confirmed(`${question} ${detail}`),
    offer: async (message, detail) => window.confirm(`${message}. Revoke them too?\n${detail}`),
    warn: async (message) => window.alert(message),
  };
  const revoke = async (id: string, admit?: () => Promise<unknown>) => {
    const { callerId } = (await call('gateway.status', {})).clawdia ?? {};
    // The passkey for the revoke is asked for before the approval, so that cancelling it changes nothing.
    let assertion: unknown;
    const first = async () => {
      assertion = await assertionFor(plain, 'device.pair.remove', { deviceId: id });
      await admit?.();
    };
    const revoking: Api['call'] = (method, params) =>
      call(method, method === 'device.pair.remove' && assertion ? { ...params, assertion } : params);
    return askToRevoke({ call: revoking, selfId: callerId, records: 'all' }, ask, id, admit && first);
  };

  return {
    id: 'browser',
    call,
    reveal,
    listen: (listener) => link.events.on(({ event, payload }) => listener(event, payload)),
    approve(card, collections, use, replace) {
      const { kind, requestId, checkWords } = card;
      const admit = () =>
        kind === 'node'
          ? call('node.pair.approve', { requestId })
          : call('device.pair.approve', { requestId, checkWords, collections, use });
      return replace ? revoke(replacedBy(card), admit) : admit();
    },
    reject: ({ kind, requestId }) =>
      call(kind === 'node' ? 'node.pair.reject' : 'device.pair.reject', { requestId }),
    revoke: (deviceId) => revoke(deviceId),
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
