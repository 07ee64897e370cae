import { type IpcMainInvokeEvent, ipcMain } from 'electron';
import { ClawdiaError, type WireError } from '../../protocol/errors';
import { parseAs } from '../../protocol/json';
import { type MainWindow, WINDOW_URL, type WindowEvent } from '../ui/window';
import type { Channel, Desktop } from './channel';
import { CHANNELS, type ChannelName } from './table';

type IpcReply = { value: unknown } | { error: WireError };

/** The whole API that the preload script gives the page: calling channels, and listening for events. */
export interface Bridge {
  invoke(name: ChannelName, params: unknown): Promise<IpcReply>;
  listen(listener: (event: WindowEvent) => void): () => void;
}

const TABLE = new Map<string, Channel>(Object.entries(CHANNELS));

function isOurWindow({ sender, senderFrame }: IpcMainInvokeEvent, { open }: MainWindow): boolean {
  return (
    sender === open?.webContents && senderFrame === sender.mainFrame && senderFrame.url.startsWith(WINDOW_URL)
  );
}

/**
 * Answers the window's calls, once their sender and their shape have been checked, and tells it of changes.
 */
export function serveWindow(desktop: Desktop): void {
  const { window, gateways } = desktop;
  ipcMain.handle('clawdia:invoke', async (event, name: unknown, params: unknown): Promise<IpcReply> => {
    try {
      const channel = typeof name === 'string' && isOurWindow(event, window) ? TABLE.get(name) : undefined;
      if (!channel)
        throw new ClawdiaError(
          'FORBIDDEN',
          'That is not something this window may ask.',
          'Close the window and open it again.',
        );
      return { value: await channel.run(parseAs(channel.params, params, 'input'), desktop) };
    } catch (error) {
      return { error: ClawdiaError.from(error).toWire() };
    }
  });
  gateways.changed.on(() => window.send({ event: 'app.changed' }));
  gateways.added.on((watch) => {
    const gateway = watch.connection.endpoint;
    // Events only prompt the window to reload, so payloads are not forwarded, except for progress.
    watch.events.on(({ event, payload }) => {
      if (event !== 'navigate')
        window.send({
          gateway,
          event,
          payload: event === 'vault.progress' || event === 'add.step' ? payload : undefined,
        });
    });
  });
}
