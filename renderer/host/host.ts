import { createContext, useContext } from 'react';
import type { ChannelName, ChannelParams, ChannelResult } from '../../main/desktop/ipc/table';
import type { WindowMethod } from '../../main/desktop/ipc/window-methods';
import type { ParamsOf, ResultOf } from '../../main/protocol/methods/table';
import type { Card } from '../../main/protocol/records/views';
import type { VaultOverview } from '../../main/vault/reader/overview';

export type Listener = (event: string, payload?: unknown) => void;
export interface EntryName {
  collection: string;
  name: string;
}

type GatewayChannel = {
  [Name in ChannelName]: ChannelParams<Name> extends { gateway: string } ? Name : never;
}[ChannelName];

export type App = <Name extends GatewayChannel>(
  name: Name,
  params: Omit<ChannelParams<Name>, 'gateway'>,
) => Promise<ChannelResult<Name>>;

/** One gateway, as the screens reach it: through the app's main process, or over a browser's own link. */
export interface Host {
  /** Keeps this gateway's cached queries apart from another gateway's. */
  id: string;
  call<Name extends WindowMethod>(name: Name, params: ParamsOf<Name>): Promise<ResultOf<Name>>;
  listen(listener: Listener): () => void;
  /** With `replace`, the member of the same name is then revoked, and the user is asked before either happens. */
  approve(card: Card, collections?: string[], use?: string[], replace?: boolean): Promise<unknown>;
  reject(card: Card): Promise<unknown>;
  /** `revoke` and `rotateKey` ask the user to confirm first. */
  revoke(deviceId: string): Promise<unknown>;
  rotateKey(): Promise<unknown>;
  startSession(work: {
    harness: string;
    prompt: string;
    requires: string[];
    deviceId?: string;
    keepRunning?: boolean;
    timeoutMs?: number;
  }): Promise<{ sessionId: string }>;
  /** Undefined for a browser that has no key of its own yet. */
  vaultOverview(): Promise<VaultOverview | undefined>;
  reveal(entry: EntryName): Promise<string>;
  copySecret(entry: EntryName): Promise<void>;
  /** In the app only: the IPC channels for this gateway, including everything that an owner signs. */
  app?: App;
  /** In a browser only. */
  browser?: {
    passkey(): Promise<ResultOf<'passkey.status'>>;
    addPasskey(): Promise<void>;
    askForVault(): Promise<void>;
    /** Returns the browser's check words while it waits for an owner to grant its key. */
    wordsIfWaiting(): Promise<string | undefined>;
    signOut(): Promise<void>;
  };
}

export const HostContext = createContext<Host | undefined>(undefined);

export function useHost(): Host {
  const host = useContext(HostContext);
  if (!host) throw new Error('No gateway has been chosen.');
  return host;
}
