import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { ClawdiaError } from '../../protocol/errors';
import { SECOND } from '../../protocol/limits';
import { label } from '../../protocol/text/text';
import { type Cancel, every, systemClock } from '../clock';

/** Normalises an IP address, unwrapping IPv4-mapped IPv6. Returns undefined if it is not valid. */
export function readAddress(text: string | undefined): string | undefined {
  return text && ipaddr.isValid(text) ? ipaddr.process(text).toString() : undefined;
}

export function isLoopback(address: string): boolean {
  return ipaddr.process(address).range() === 'loopback';
}

/** RFC 1918, unique local IPv6, and the shared range that Tailscale uses. */
export function isPrivate(address: string): boolean {
  return ['private', 'uniqueLocal', 'carrierGradeNat'].includes(ipaddr.process(address).range());
}

/** The key for per-address limits: an IPv4 address, or an IPv6 /64, since one host can use a whole /64. */
export function addressGroup(address = 'unknown'): string {
  if (!address.includes(':')) return address;
  return ipaddr.IPv6.parse(address).parts.slice(0, 4).join(':');
}

/** A test for membership of a list of addresses and CIDR ranges. */
export function addressList(entries: string[]): (address: string) => boolean {
  const ranges = entries.map((entry) => {
    const range = entry.includes('/') ? entry : `${entry}/${entry.includes(':') ? 128 : 32}`;
    if (ipaddr.isValidCIDR(range)) return ipaddr.parseCIDR(range);
    throw new ClawdiaError(
      'USAGE',
      `"${label(entry)}" is not an IP address or range.`,
      'Write it as 10.0.0.5 or 10.0.0.0/24.',
    );
  });
  return (address) => {
    if (ranges.length === 0) return false;
    const parsed = ipaddr.process(address);
    return ranges.some((range) => parsed.kind() === range[0].kind() && parsed.match(range));
  };
}

/** Lists non-loopback addresses. Empty if a sandbox such as `RestrictAddressFamilies` forbids the query. */
export function interfaceAddresses(): { address: string; cidr: string | null; name: string }[] {
  try {
    return Object.entries(networkInterfaces()).flatMap(([name, all = []]) =>
      all.filter(({ internal }) => !internal).map(({ address, cidr }) => ({ address, cidr, name })),
    );
  } catch {
    return [];
  }
}

/** Calls back within a second of a change in this machine's addresses. Node has no event for that. */
export function watchAddresses(onChange: () => void): Cancel {
  const now = () =>
    networkAddresses()
      .map(({ address }) => address)
      .join();
  let last = now();
  return every(systemClock, SECOND, () => {
    const before = last;
    last = now();
    if (last !== before) onChange();
  });
}

/** This machine's addresses that others could dial, the likeliest first. */
export function networkAddresses(): { address: string; name: string }[] {
  const found = interfaceAddresses()
    .filter(({ address }) => ipaddr.parse(address).range() !== 'linkLocal')
    .map(({ address, name }) => ({ address, name }));
  const rank = ({ address, name }: { address: string; name: string }) =>
    (/^(docker|br-|virbr|vmnet|bridge|lxc|cni)/.test(name) ? 4 : 0) +
    (address.includes(':') ? 2 : 0) +
    (ipaddr.parse(address).range() === 'private' ? 0 : 1);
  return found.sort((a, b) => rank(a) - rank(b));
}
