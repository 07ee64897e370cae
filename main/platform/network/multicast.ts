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
 * Opens an mDNS socket on each IPv4 network, since a single socket would send only on the default route,
 * which may be a VPN. Packets from outside the subnet are ignored, which prevents reflection attacks.
 */
export function openSegments({ onQuery, onResponse }: Handlers): Segment[] {
  return interfaceAddresses()
    .filter(({ address }) => ipaddr.IPv4.isValid(address))
    .map(({ address, cidr }) => {
      const range = ipaddr.IPv4.parseCIDR(cidr ?? `${address}/32`);
      const isNear = (from: RemoteInfo) => ipaddr.IPv4.parse(from.address).match(range);
      const socket = mdns({ interface: address, bind: '0.0.0.0' });
      const segment = { address, socket };
      // Errors are ignored: many networks lack multicast, and the addresses already known still work.
      socket.on('error', () => {});
      socket.on('query', (query, from) => isNear(from) && onQuery?.(segment, query, from));
      socket.on('response', (response, from) => isNear(from) && onResponse?.(response, from));
      return segment;
    });
}
