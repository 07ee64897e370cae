import { setTimeout as sleep } from 'node:timers/promises';
import { type Cancel, every } from '../../platform/clock';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS, TIMES } from '../../protocol/limits';
import { allows, type Scope } from '../../protocol/records/scopes';
import { CLOSE } from '../../protocol/wire/close-codes';
import type { Caller } from '../calls/caller';
import type { Services } from '../services';
import type { Peer } from './peer';
import { UnauthenticatedSockets } from './unauthenticated';

type Parts = Pick<Services, 'clock' | 'devices' | 'presence'>;

/**
 * Sockets are spread over this many groups, which are pinged in turn during each heartbeat period, so that
 * ten thousand are never handled at once.
 */
const TURNS = 20;

/** Tracks every open WebSocket and its caller, and closes those that are dead or have lost their rights. */
export class Peers {
  readonly unauthenticated = new UnauthenticatedSockets();
  private readonly turns = Array.from({ length: TURNS }, () => new Set<Peer>());
  private readonly operators = new Set<Peer>();
  private readonly byDevice = new Map<string, Peer[]>();
  private readonly handshakes = new Map<Peer, Cancel>();
  private readonly stopTicking: Cancel;
  private added = 0;
  private closed = false;

  constructor(private readonly services: Parts) {
    let turn = 0;
    this.stopTicking = every(services.clock, TIMES.heartbeat / TURNS, () =>
      this.tick(this.turns[turn++ % TURNS]),
    );
    services.devices.changed.on(({ deviceId }) => {
      for (const peer of this.of(deviceId)) peer.recheck();
    });
  }

  get size(): number {
    return this.turns.reduce((sum, turn) => sum + turn.size, 0);
  }

  add(peer: Peer): void {
    const turn = this.turns[this.added++ % TURNS];
    turn?.add(peer);
    this.handshakes.set(
      peer,
      this.services.clock.after(TIMES.handshake, () => peer.close(CLOSE.normal, 'handshake timeout')),
    );
    peer.onEnd(() => {
      turn?.delete(peer);
      this.operators.delete(peer);
      this.endHandshake(peer);
    });
    if (this.closed) peer.terminate();
  }

  /**
   * Registers a socket as authenticated. The credential is checked once more, since it may have been revoked
   * during the handshake.
   */
  admit(peer: Peer, caller: Caller): void {
    const { devices, presence } = this.services;
    caller.confirm();
    if (!peer.isOpen)
      throw new ClawdiaError('DISCONNECTED', 'The socket closed during the handshake.', 'Connect again.');
    const deviceId = caller.kind === 'owner' ? undefined : caller.deviceId;
    if (deviceId && this.of(deviceId).length >= LIMITS.socketsPerDevice) {
      throw new ClawdiaError(
        'LIMIT_REACHED',
        `This device has ${LIMITS.socketsPerDevice} sockets open.`,
        'Close some of them.',
      );
    }
    peer.caller = caller;
    peer.allowLargeFrames();
    this.endHandshake(peer);
    this.unauthenticated.trust(peer.socket);
    if (caller.role === 'operator') this.operators.add(peer);
    if (!deviceId) return;
    this.byDevice.set(deviceId, [...this.of(deviceId), peer]);
    devices.seen(deviceId, peer.source.address ? { remoteIp: peer.source.address } : {});
    if (this.of(deviceId).length === 1) presence.setConnected(deviceId, true);
    peer.onEnd(() => {
      const rest = this.of(deviceId).filter((other) => other !== peer);
      if (rest.length > 0) this.byDevice.set(deviceId, rest);
      else this.byDevice.delete(deviceId);
      devices.seen(deviceId);
      if (rest.length === 0) presence.setConnected(deviceId, false);
    });
  }

  of(deviceId: string): Peer[] {
    return this.byDevice.get(deviceId) ?? [];
  }

  toOperators(scope: Scope, event: string, payload: unknown): void {
    for (const peer of this.operators) {
      peer.recheck();
      if (peer.caller && allows(peer.caller.scopes, scope)) peer.notify(event, payload, true);
    }
  }

  /** Sends an event to one node's sockets, or to every node's if `deviceId` is omitted. */
  toNodes(event: string, payload: unknown, deviceId?: string): void {
    const peers = deviceId ? this.of(deviceId) : [...this.byDevice.values()].flat();
    for (const peer of peers) if (peer.caller?.role === 'node') peer.notify(event, payload, !deviceId);
  }

  async close(): Promise<void> {
    this.closed = true;
    this.stopTicking();
    const all = this.turns.flatMap((turn) => [...turn]);
    for (const peer of all) {
      if (peer.caller) peer.notify('shutdown', { reason: 'gateway stopping' }, true);
      peer.close(CLOSE.restart, 'gateway stopping');
    }
    for (let waits = 0; waits < 50 && all.some(({ socket }) => !socket.destroyed); waits++) await sleep(5);
  }

  private endHandshake(peer: Peer): void {
    this.handshakes.get(peer)?.();
    this.handshakes.delete(peer);
  }

  /**
   * Pings each socket once a period. One that has sent nothing since the previous ping is terminated, unless
   * the gateway itself has paused reading it.
   */
  private tick(peers: Iterable<Peer> = []): void {
    const ts = this.services.clock.now();
    for (const peer of peers) {
      peer.recheck();
      if (!peer.caller || !peer.isOpen) continue;
      if (!peer.isHeld && peer.silentTicks++ > 0) {
        peer.terminate();
        continue;
      }
      peer.socket.cork();
      peer.ping();
      peer.notify('tick', { ts }, true);
      peer.socket.uncork();
    }
  }
}
