// DNS-SD over mDNS: a gateway advertises itself, and devices look for it. Answers are untrusted hints.
import { randomBytes } from 'node:crypto';
import { isIPv4 } from 'node:net';
import type { Answer } from 'dns-packet';
import type { QueryPacket, ResponsePacket } from 'multicast-dns';
import { SECOND } from '../../protocol/limits';
import { type Cancel, systemClock } from '../clock';
import { isLoopback } from './addresses';
import { openSegments, type Segment } from './multicast';

const SERVICE = '_clawdia._tcp.local';
const ALL_SERVICES = '_services._dns-sd._udp.local';
const MDNS_PORT = 5353;
const TTL_SECONDS = 120;
/** The highest TTL allowed in an answer to a legacy unicast query (RFC 6762, section 6.7). */
const ONE_SHOT_TTL_SECONDS = 10;
const ANNOUNCE_AT_MS = [0, SECOND, 3 * SECOND];
const ASK_AT_MS = [0, 300, SECOND, 2 * SECOND, 4 * SECOND, 8 * SECOND];
/** The shortest interval between multicast answers on one network, however many hosts ask. */
const REPEAT_MS = 250;

export interface Sighting {
  /** The gateway's nearby name, or the `.local` host that was asked for. */
  name: string;
  address: string;
  /** Absent if the answer was only a host's address record. */
  port?: number;
  /** Changes whenever the gateway starts, wakes or moves. */
  run?: string;
}

function atEach(delays: number[], action: () => void): Cancel {
  const timers = delays.map((ms) => systemClock.after(ms, action));
  return () => {
    for (const cancel of timers) cancel();
  };
}

/**
 * Advertises the gateway on the current networks, and returns a function that stops. After a network change,
 * stop and advertise again.
 */
export function advertise(name: string, port: number): (goodbye: boolean) => void {
  const [instance, host, run] = [`${name}.${SERVICE}`, `${name}.local`, randomBytes(4).toString('hex')];
  const records = ({ address }: Segment, ttl = TTL_SECONDS, flush = true): Answer[] => [
    { type: 'PTR', name: SERVICE, ttl, data: instance },
    { type: 'SRV', name: instance, ttl, flush, data: { target: host, port } },
    { type: 'TXT', name: instance, ttl, flush, data: [`run=${run}`] },
    { type: 'A', name: host, ttl, flush, data: address },
  ];
  const asks = ({ questions }: QueryPacket, ...names: string[]) =>
    questions.some((question) => names.includes(question.name.toLowerCase()));
  const answeredAt = new Map<Segment, number>();

  const segments = openSegments({
    onQuery(segment, query, from) {
      if (asks(query, ALL_SERVICES))
        segment.socket.respond([{ type: 'PTR', name: ALL_SERVICES, ttl: TTL_SECONDS, data: SERVICE }]);
      if (!asks(query, SERVICE, instance, host)) return;
      if (from.port !== MDNS_PORT) {
        const answers = records(segment, ONE_SHOT_TTL_SECONDS, false).filter(({ name }) => asks(query, name));
        const reply = { id: query.id, questions: query.questions, answers };
        return segment.socket.respond(reply, from);
      }
      if (performance.now() - (answeredAt.get(segment) ?? -Infinity) < REPEAT_MS) return;
      answeredAt.set(segment, performance.now());
      segment.socket.respond(records(segment));
    },
  });
  const stopAnnouncing = atEach(ANNOUNCE_AT_MS, () => {
    for (const segment of segments) segment.socket.respond(records(segment));
  });
  return (goodbye) => {
    stopAnnouncing();
    for (const segment of segments) {
      if (goodbye) segment.socket.respond(records(segment, 0), () => segment.socket.destroy());
      else segment.socket.destroy();
    }
  };
}

/**
 * Parses one mDNS response. Packets are never merged, so an impostor that takes a gateway's name cannot hide
 * the real one.
 */
function sightingsIn({ answers, additionals }: ResponsePacket, from: string, hosts: string[]): Sighting[] {
  const live = [...answers, ...additionals].filter((record) => record.type !== 'OPT' && record.ttl !== 0);
  const addressesOf = (host: string) =>
    live
      .flatMap((record) => (record.type === 'A' && record.name.toLowerCase() === host ? [record.data] : []))
      .filter((address) => isIPv4(address) && !isLoopback(address))
      .slice(0, 3);
  const services = live.flatMap((record) => {
    const name = /^([\w-]{1,63})\._clawdia\._tcp\.local$/.exec(record.name)?.[1];
    if (record.type !== 'SRV' || !name || record.data.port === 0) return [];
    const text = live.find((other) => other.type === 'TXT' && other.name === record.name);
    const run = text?.type === 'TXT' ? String(text.data).slice(0, 64) : undefined;
    // The A record is preferred to the packet's source, which behind an mDNS reflector is the router.
    const listed = addressesOf(record.data.target.toLowerCase());
    return (listed.length > 0 ? listed : [from]).map((address) => ({
      name,
      address,
      port: record.data.port,
      run,
    }));
  });
  return [...services, ...hosts.flatMap((name) => addressesOf(name).map((address) => ({ name, address })))];
}

/** Reports the gateways that announce themselves. With `ask`, it also asks for them, and for those hosts. */
export function listen(onSighting: (sighting: Sighting) => void, ask?: { hosts: string[] }): Cancel {
  const hosts = ask?.hosts ?? [];
  const segments = openSegments({
    onResponse(response, from) {
      for (const sighting of sightingsIn(response, from.address, hosts)) onSighting(sighting);
    },
  });
  const questions = [
    { type: 'PTR' as const, name: SERVICE },
    ...hosts.map((name) => ({ type: 'A' as const, name })),
  ];
  const stopAsking = atEach(ask ? ASK_AT_MS : [], () => {
    for (const { socket } of segments) socket.query(questions);
  });
  return () => {
    stopAsking();
    for (const { socket } of segments) socket.destroy();
  };
}
