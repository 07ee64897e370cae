// Reverse SSH tunnels to machines that cannot reach the gateway. Each joins a Unix socket on that machine to
// one on this machine, which requires TLS and credentials just as the network listener does.

import { rmSync } from 'node:fs';
import type { Server } from 'node:http';
import { createServer } from 'node:https';
import type { Device, Devices } from '../../membership/devices';
import type { Cancel, Clock } from '../../platform/clock';
import { Signal } from '../../platform/emitter';
import { watchAddresses } from '../../platform/network/addresses';
import type { Certificate } from '../../platform/network/certificate';
import { type Supervised, Supervisor } from '../../platform/network/supervisor';
import { type Environment, socketPath } from '../../platform/paths';
import { ClawdiaError } from '../../protocol/errors';
import { SECOND, TIMES } from '../../protocol/limits';
import { shellWord } from '../../protocol/text/text';

export type TunnelEnd = NonNullable<Device['tunnel']>;

interface Parts {
  devices: Devices;
  clock: Clock;
  certificate(): Promise<Certificate>;
  env: Environment;
  stateDir: string;
  listen(server: Server, path: string): Promise<unknown>;
}

/** A revoked machine's tunnel stays open this long, so that its agent reconnects, is refused, and stops. */
const LAST_WORD_MS = 10 * SECOND;

const nameOf = ({ host, socket }: TunnelEnd) => `${host} ${socket}`;

/** Keeps a reverse SSH tunnel open, reconnecting as needed, for each device whose record names one. */
export class Tunnels {
  readonly changed = new Signal();
  private readonly running = new Map<string, Supervisor<Supervised>>();
  /** Tunnels that `clawdia add` is using, before there is a device record to keep them open. */
  private readonly borrowed = new Set<string>();
  private listening?: Promise<string>;
  private stopWatching?: Cancel;
  private closed = false;

  constructor(private readonly parts: Parts) {}

  start(): void {
    this.reconcile();
    if (this.running.size > 0) this.reconcileLater();
    this.parts.devices.changed.on(({ tunnel }) => {
      if (tunnel || this.running.size > 0) this.reconcileLater();
    });
  }

  /**
   * Opens a tunnel for temporary use, and resolves to a release function once it is up. After release, the
   * tunnel stays open only if a device's record names it.
   */
  async borrow(end: TunnelEnd): Promise<Cancel> {
    const name = nameOf(end);
    const giveBack = () => {
      this.borrowed.delete(name);
      this.reconcile();
    };
    this.borrowed.add(name);
    const supervisor = this.running.get(name) ?? this.supervise(end);
    if (supervisor.current) return giveBack;
    await new Promise<void>((resolve, reject) => {
      const stop = supervisor.changed.on((status) => {
        if (status.state === 'connecting') return;
        stop();
        if (status.state === 'connected') return resolve();
        giveBack();
        reject(
          'fault' in status
            ? ClawdiaError.fromFault(status.fault)
            : new ClawdiaError('CANCELLED', 'The gateway is stopping.', 'Start it, and try again.'),
        );
      });
      supervisor.start();
    });
    return giveBack;
  }

  viewOf({ tunnel }: Device) {
    const status = tunnel && this.running.get(nameOf(tunnel))?.status;
    return (
      tunnel && {
        host: tunnel.host,
        up: status?.state === 'connected',
        trouble: status && 'fault' in status ? status.fault.message : undefined,
      }
    );
  }

  close(): void {
    this.closed = true;
    this.reconcile();
  }

  private reconcileLater(): void {
    this.parts.clock.after(LAST_WORD_MS + SECOND, () => this.reconcile());
  }

  private reconcile(): void {
    const { devices, clock } = this.parts;
    const kept = (this.closed ? [] : devices.all()).flatMap(({ tunnel, revokedAtMs = Infinity }) =>
      tunnel && clock.now() < revokedAtMs + LAST_WORD_MS ? tunnel : [],
    );
    for (const [name, supervisor] of this.running) {
      if ((this.borrowed.has(name) && !this.closed) || kept.some((end) => nameOf(end) === name)) continue;
      supervisor.stop();
      this.running.delete(name);
    }
    for (const end of kept) if (!this.running.has(nameOf(end))) this.supervise(end).start();
    if (this.running.size > 0) return;
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  private supervise(end: TunnelEnd): Supervisor<Supervised> {
    const supervisor = new Supervisor((signal) => this.connect(end, signal), this.parts.clock);
    supervisor.changed.on(() => this.changed.emit());
    this.running.set(nameOf(end), supervisor);
    // After this machine's address changes, an old connection would look alive until its keep-alives timed
    // out.
    this.stopWatching ??= watchAddresses(() => {
      for (const one of this.running.values()) one.wake();
    });
    return supervisor;
  }

  private async connect({ host, socket }: TunnelEnd, signal: AbortSignal): Promise<Supervised> {
    const [{ SshSession }, ours] = await Promise.all([import('../../platform/ssh/session'), this.ownEnd()]);
    const session = new SshSession(host, this.parts.env);
    signal.addEventListener('abort', () => session.close(), { once: true });
    return session.within(3 * TIMES.ssh, async (login) => {
      // Remove the remote socket first: the sshd of a tunnel from before a sleep may still be listening on
      // it.
      await login.run(`rm -f ${shellWord(socket)}`);
      await login.serve(socket, ours);
      const closed = login.ended.then(
        () =>
          new ClawdiaError(
            'DISCONNECTED',
            `The SSH connection to ${host} has closed.`,
            'The gateway opens it again by itself.',
          ),
      );
      return { closed, close: () => session.close() };
    });
  }

  private ownEnd(): Promise<string> {
    const { stateDir, certificate, listen } = this.parts;
    this.listening ??= (async () => {
      const path = socketPath(stateDir, 'tunnels');
      rmSync(path, { force: true });
      await listen(
        createServer({ ...(await certificate()), minVersion: 'TLSv1.2', handshakeTimeout: TIMES.handshake }),
        path,
      );
      return path;
    })();
    this.listening.catch(() => {
      this.listening = undefined;
    });
    return this.listening;
  }
}
