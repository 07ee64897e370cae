import type { Dispatch } from './calls/call';
import type { Packages } from './network/install-download';
import type { Network } from './network/network';
import type { Tunnels } from './network/tunnels';
import type { Services } from './services';
import type { Peers } from './sockets/peers';

/**
 * Every part of a running gateway. Sockets, routes and methods declare the parts that they use with `Pick`.
 */
export interface Hub extends Services {
  dispatch: Dispatch;
  peers: Peers;
  network: Network;
  tunnels: Tunnels;
  packages: Packages;
  startedAtMs: number;
  instance: string;
}
