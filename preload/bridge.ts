// This file must export nothing, because a sandboxed preload script has no `module`.
import { contextBridge, ipcRenderer } from 'electron';
import type { Bridge } from '../main/desktop/ipc/serve';
import type { WindowEvent } from '../main/desktop/ui/window';

const bridge: Bridge = {
  invoke: (name, params) => ipcRenderer.invoke('clawdia:invoke', name, params),
  listen(listener) {
    const forward = (_: unknown, event: WindowEvent) => listener(event);
    ipcRenderer.on('clawdia:event', forward);
    return () => void ipcRenderer.removeListener('clawdia:event', forward);
  },
};

ipcRenderer.setMaxListeners(64);
contextBridge.exposeInMainWorld('clawdia', bridge);
