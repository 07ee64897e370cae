import type { RemoteInfo } from 'node:dgram';
import ipaddr from 'ipaddr.js';
import mdns from 'multicast-dns';
import { interfaceAddresses } from './addresses';

/** mDNS on one of this machine's IPv4 networks. */
export interface Segment {
  address: string;
  socket: mdns.MulticastDNS;
}

export interface Handlers {
  onQuery?(segment: Segment, query: mdns.QueryPacket, from: RemoteInfo): void;
  onResponse?(response: mdns.ResponsePacket, from: RemoteInfo): void;
}

/**
 * Opens mDNS on each network that this machine has now. One socket would send on the default route alone,
 * which may be a VPN's. What comes from beyond a network is ignored, so nothing is reflected to a stranger.
 */
export function openSegments({ onQuery, onResponse }: Handlers): Segment[] {
  return interfaceAddresses()
    .filter(({ address }) => ipaddr.IPv4.isValid(address))
    .map(({ address, cidr }) => {
      const range = ipaddr.IPv4.parseCIDR(cidr ?? `${address}/32`);
      const isNear = (from: RemoteInfo) => ipaddr.IPv4.parse(from.address).match(range);
      const socket = mdns({ interface: address, bind: '0.0.0.0' });
      const segment = { address, socket };
      // A network without multicast is ordinary, and leaves the addresses that are known already.
      socket.on('error', () => {});
      socket.on('query', (query, from) => isNear(from) && onQuery?.(segment, query, from));
      socket.on('response', (response, from) => isNear(from) && onResponse?.(response, from));
      return segment;
    });
}
