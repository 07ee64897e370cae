import { contextBridge, ipcRenderer } from 'electron';
import type { ChannelName } from '../main/desktop/channels';
import type { IpcReply } from '../main/desktop/ipc';

export interface WindowEvent {
  event: string;
  /** The endpoint of the gateway that it is about. Absent for the app's own. */
  gateway?: string;
  payload?: unknown;
}

/** All that the page can reach: the table of channels, and word of changes. */
const bridge = {
  invoke: (name: ChannelName, params: unknown): Promise<IpcReply> =>
    ipcRenderer.invoke('clawdia:invoke', name, params),
  listen(listener: (event: WindowEvent) => void): () => void {
    const forward = (_: unknown, event: WindowEvent) => listener(event);
    ipcRenderer.on('clawdia:event', forward);
    return () => void ipcRenderer.removeListener('clawdia:event', forward);
  },
};
export type Bridge = typeof bridge;

ipcRenderer.setMaxListeners(64);
contextBridge.exposeInMainWorld('clawdia', bridge);
