import type { Bridge } from '../../main/desktop/ipc/serve';
import type { ChannelName, ChannelParams, ChannelResult } from '../../main/desktop/ipc/table';
import { ClawdiaError } from '../../main/protocol/errors';
import type { App, Host, Listener } from './host';

const { clawdia: bridge } = window as unknown as { clawdia?: Bridge };

export const isDesktop = bridge !== undefined;

/**
 * Calls an IPC channel. The main process validates the parameters, and the result is cast unchecked because
 * its type comes from the channel's own code.
 */
async function send<Result>(name: ChannelName, params: object): Promise<Result> {
  const reply = await bridge?.invoke(name, params);
  if (!reply)
    throw new ClawdiaError('FORBIDDEN', 'Only the app can do this.', 'Open Clawdia on the owner’s machine.');
  if ('error' in reply) throw ClawdiaError.fromWire(reply.error);
  return reply.value as Result;
}

export function invoke<Name extends ChannelName>(
  name: Name,
  params: ChannelParams<Name>,
): Promise<ChannelResult<Name>> {
  return send(name, params);
}

/** The app's own events, which are about no one gateway. */
export function listenToApp(listener: Listener): () => void {
  return bridge?.listen(({ gateway, event, payload }) => gateway || listener(event, payload)) ?? (() => {});
}

export function desktopHost(gateway: string): Host {
  const app: App = (name, params) => send(name, { ...params, gateway });
  return {
    id: gateway,
    app,
    call: (method, params) => send('call', { gateway, method, params } satisfies ChannelParams<'call'>),
    listen: (listener) =>
      bridge?.listen((message) => message.gateway === gateway && listener(message.event, message.payload)) ??
      (() => {}),
    approve: ({ requestId, checkWords }, collections, use, replace) =>
      app('approve', { requestId, checkWords, collections, use, replace }),
    reject: ({ requestId }) => app('reject', { requestId }),
    revoke: (deviceId) => app('revoke', { deviceId }),
    rotateKey: () => app('rotateKey', {}),
    startSession: (work) => app('startSession', work),
    vaultOverview: () => app('vault.overview', {}),
    reveal: ({ collection, name }) => app('vault.reveal', { collection, name }),
    copySecret: ({ collection, name }) => app('vault.copy', { collection, name }),
  };
}

export type AppState = ChannelResult<'app.state'>;
export type GatewayEntry = AppState['gateways'][number];
