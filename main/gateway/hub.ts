import type { Dispatch } from './call';
import type { Network } from './network';
import type { Packages } from './packages';
import type { Services } from './services';
import type { Peers } from './sockets/peers';
import type { Tunnels } from './tunnels';

/** Every part of a running gateway. A socket, a route or a method picks from it only the parts that it uses. */
export interface Hub extends Services {
  dispatch: Dispatch;
  peers: Peers;
  network: Network;
  tunnels: Tunnels;
  packages: Packages;
  startedAtMs: number;
  instance: string;
}
