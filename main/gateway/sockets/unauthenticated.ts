import type { Socket } from 'node:net';
import { addressGroup, readAddress } from '../../platform/network/addresses';
import { LIMITS } from '../../protocol/limits';

/**
 * Limits the number of sockets that have not authenticated. A new one is never refused: the oldest one from
 * the address with the most is closed instead, so that idle sockets cannot lock anybody out.
 */
export class UnauthenticatedSockets {
  private readonly groups = new Map<string, Map<string, Socket>>();
  private total = 0;

  get size(): number {
    return this.total;
  }

  add(socket: Socket): void {
    const { group, id } = placeOf(socket);
    const crowd = this.groups.get(group) ?? new Map<string, Socket>();
    this.groups.set(group, crowd);
    if (!crowd.has(id)) this.total++;
    crowd.set(id, socket);
    socket.once('close', () => crowd.get(id) === socket && this.forget(group, id));
    if (crowd.size > LIMITS.strangerSocketsPerAddress) this.evictFrom(group);
    else if (this.total > LIMITS.strangerSockets) {
      const [largest] = [...this.groups].reduce((a, b) => (b[1].size > a[1].size ? b : a));
      this.evictFrom(largest);
    }
  }

  /**
   * Stops counting a socket that has authenticated. Either the TLS socket or its TCP socket may be passed.
   */
  trust(socket: Socket): void {
    const { group, id } = placeOf(socket);
    this.forget(group, id);
  }

  private evictFrom(group: string): void {
    const [oldest] = this.groups.get(group) ?? [];
    if (!oldest) return;
    this.forget(group, oldest[0]);
    oldest[1].destroy();
  }

  private forget(group: string, id: string): void {
    const crowd = this.groups.get(group);
    if (crowd?.delete(id)) this.total--;
    if (crowd?.size === 0) this.groups.delete(group);
  }
}

function placeOf({ remoteAddress, remotePort, localPort }: Socket) {
  return {
    group: addressGroup(readAddress(remoteAddress)),
    id: `${remoteAddress} ${remotePort} ${localPort}`,
  };
}
