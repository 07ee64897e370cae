import { app, clipboard, shell } from 'electron';
import * as z from 'zod';
import { harnessFolders } from '../../agent/harnesses';
import { gatewayAt } from '../../client/control/move-connection';
import { approve, reject } from '../../client/owner/requests';
import { startSession } from '../../client/owner/start-session';
import { nearbyGateways } from '../../client/transport/nearby';
import { REMEDIES, type Remedy } from '../../presentation/connection';
import { keyPageOf } from '../../presentation/key-pages';
import { collectionsField, idField, nameField } from '../../protocol/fields';
import { gatewayUrl } from '../../protocol/pairing/address';
import { misplaced, readPin } from '../../protocol/pairing/links';
import { replacedBy } from '../../protocol/pairing/namesake';
import { needsFields, workFields } from '../../protocol/records/sessions';
import { preferenceFields } from '../../protocol/records/settings';
import { selfTestReport } from '../self-test';
import { hasLauncher, installCommand } from '../system/install-command';
import { opensAtLogin, setOpensAtLogin } from '../system/login-item';
import { accessChannels } from './access';
import { channel, gatewayChannel } from './channel';
import { importChannels } from './import';
import { brokerChannels } from './protection';
import { sshChannels } from './ssh';
import { vaultChannels } from './vault';
import { WINDOW_METHODS } from './window-methods';

/** Everything that the window can ask of the main process. */
export const CHANNELS = {
  ...vaultChannels,
  ...accessChannels,
  ...importChannels,
  ...brokerChannels,
  ...sshChannels,

  'app.state': channel({}, (_, { gateways, joining, notices }) => ({
    missed: notices.missed(),
    current: gateways.current,
    gateways: gateways.all().map((watch) => {
      const { connection, cards } = watch;
      const { endpoint, name, url, ssh, product } = connection;
      return {
        endpoint,
        name,
        url,
        ssh,
        product,
        status: gateways.stateOf(watch),
        onlyNode: gateways.isOnlyNode(connection),
        manages: connection.asksControl === true || connection.roles.includes('operator'),
        waiting: cards.length + watch.awaiting.length,
      };
    }),
    joining: joining.state,
  })),

  'app.settings': channel({}, (_, { gateways: { profile } }) => ({
    preferences: profile.preferences(),
    harnesses: [...harnessFolders(profile.stateDir).keys()],
    keys: profile.keystore.describe()?.text,
    opensAtLogin: opensAtLogin(profile.stateDir),
    version: app.getVersion(),
    hasLauncher: hasLauncher(),
  })),

  'app.setPreferences': channel(z.object(preferenceFields).partial().shape, async (changes, { gateways }) => {
    await gateways.profile.setPreferences(changes);
    gateways.refreshAgents();
    for (const watch of gateways.all()) void watch.refresh();
    gateways.changed.emit();
  }),

  'app.setOpensAtLogin': channel({ on: z.boolean() }, async ({ on }, { gateways }) => {
    await setOpensAtLogin(on, gateways.profile.stateDir);
    gateways.changed.emit();
  }),

  'app.closeNotice': channel({ id: z.number(), open: z.boolean() }, ({ id, open }, { notices }) =>
    notices.answer(id, open),
  ),
  'app.selfTest': channel({}, selfTestReport),
  'app.installCommand': channel({}, installCommand),
  'app.copy': channel({ text: z.string().max(8192) }, ({ text }) => clipboard.writeText(text)),
  /** The window passes a secret's name and never a URL, so it can open only a known provider's page. */
  'app.openKeyPage': channel({ name: idField }, async ({ name }) => {
    const page = keyPageOf(name);
    if (page) await shell.openExternal(page.url);
  }),
  'app.quit': channel({}, () => app.quit()),

  call: gatewayChannel(
    { method: z.enum(WINDOW_METHODS), params: z.record(z.string(), z.unknown()) },
    ({ method, params }, watch): Promise<unknown> =>
      method === 'requests.list' ? watch.inbox() : watch.operator.call(method, params as never),
  ),

  approve: gatewayChannel(
    {
      requestId: idField,
      checkWords: z.string().max(256).optional(),
      collections: collectionsField.optional(),
      use: collectionsField.optional(),
      replace: z.boolean().optional(),
    },
    async ({ requestId, checkWords, collections, use, replace }, watch, { decisions }) => {
      const card = await watch.operator.call('requests.find', { id: requestId });
      // The words shown and the collections ticked in the window override the card's, even when absent.
      const admit = () => approve(watch.operator, { ...card, checkWords, collections, use });
      await (replace ? decisions.revoke(watch, replacedBy(card), admit) : admit());
    },
  ),

  reject: gatewayChannel({ requestId: idField }, async ({ requestId }, { operator }) => {
    await reject(operator, await operator.call('requests.find', { id: requestId }));
  }),

  revoke: gatewayChannel({ deviceId: idField }, ({ deviceId }, watch, { decisions }) =>
    decisions.revoke(watch, deviceId),
  ),
  rotateKey: gatewayChannel({}, (_, watch, { decisions }) => decisions.rotateKey(watch)),

  startSession: gatewayChannel({ ...needsFields, ...workFields }, async (work, { operator }) => {
    const { sessionId } = await startSession(operator, { ...work, detach: true });
    return { sessionId };
  }),

  'gateways.choose': channel({ endpoint: z.string() }, ({ endpoint }, { gateways }) =>
    gateways.choose(endpoint),
  ),

  'gateways.add': channel(
    {
      address: z.string().max(2048),
      name: nameField.optional(),
      ssh: z.string().max(255).optional(),
      pin: z.string().max(128).optional(),
    },
    async ({ address, name, ssh, pin }, { gateways }) => {
      const wrong = misplaced(address.trim());
      if (wrong) throw wrong;
      const known = await gatewayAt(gateways.profile, { url: gatewayUrl(address), ssh });
      await gateways.manage({ ...known, name: name ?? known.name, pin: pin ? readPin(pin) : known.pin });
    },
  ),

  'gateways.remedy': gatewayChannel(
    { remedy: z.enum(Object.keys(REMEDIES) as Remedy[]), secret: z.string().max(4096).optional() },
    async ({ remedy, secret }, { connection }, { gateways, decisions }) => {
      if (remedy === 'reset-identity') await decisions.confirmLosingKeys('Reset', connection);
      await gateways.remedy(connection.endpoint, remedy, secret);
    },
  ),

  'gateways.disconnect': gatewayChannel({}, (_, { supervisor }) => supervisor.stop()),

  'gateways.forget': gatewayChannel({}, async (_, { connection }, { gateways, decisions }) => {
    await decisions.confirmLosingKeys('Forget', connection);
    await gateways.forget(connection.endpoint);
  }),

  'join.begin': channel({ destination: z.string().max(4096) }, ({ destination }, { joining }) =>
    joining.begin(destination),
  ),
  'join.nearby': channel({}, (_, { gateways }) => nearbyGateways(gateways.profile)),
  'join.cancel': channel({}, (_, { joining }) => joining.cancel()),
};

export type ChannelName = keyof typeof CHANNELS;
export type ChannelParams<Name extends ChannelName> = z.input<(typeof CHANNELS)[Name]['params']>;
export type ChannelResult<Name extends ChannelName> = Awaited<ReturnType<(typeof CHANNELS)[Name]['run']>>;
