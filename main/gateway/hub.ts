import type { Dispatch } from './call';
import type { Network } from './network';
import type { Packages } from './packages';
import type { Services } from './services';
import type { Peers } from './sockets/peers';
import type { Tunnels } from './tunnels';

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
