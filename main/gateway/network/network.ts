import type { Server } from 'node:http';
import { createServer } from 'node:https';
import { hostname } from 'node:os';
import { type Cancel, onWaking } from '../../platform/clock';
import { Signal } from '../../platform/emitter';
import { addressList, networkAddresses, watchAddresses } from '../../platform/network/addresses';
import { type Certificate, fingerprintOf, pinOf } from '../../platform/network/certificate';
import type * as Discovery from '../../platform/network/discovery';
import { discovers, type Environment } from '../../platform/paths';
import { Queue } from '../../platform/queue';
import { ClawdiaError } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import { gatewayUrl, isLoopbackHost } from '../../protocol/pairing/address';
import { nearbyName, tunnelUrl, type Whereabouts } from '../../protocol/pairing/gateway-addresses';
import type { NetworkView } from '../../protocol/records/views';
import type { Services } from '../services';
import type { GatewayKey } from '../state/tls-key';

type Parts = Pick<Services, 'clock' | 'database' | 'settings'>;

export interface NetworkOptions {
  lan?: boolean;
  lanPort?: number;
  publicUrl?: string;
  trustedProxies?: string[];
}

/** Manages how other machines reach the gateway: its own TLS listener, or a proxy in front of it. */
export class Network {
  readonly publicUrl?: string;
  readonly isTrustedProxy: (address: string) => boolean;
  loopbackUrl = '';
  /** The error that prevented the network listener from opening, when the settings ask for it. */
  fault?: ClawdiaError;
  /** The gateway's key pin and addresses, sent to members so that they can find it again after a move. */
  whereabouts: Whereabouts;
  readonly changed = new Signal();
  private stopAdvertising?: (goodbye: boolean) => void;
  private discovery?: typeof Discovery;
  private watches: Cancel[] = [];
  private open?: { server: Server; port: number; pin: string; fingerprint: string };
  private wantedPort = 0;
  private readonly switches = new Queue();

  constructor(
    private readonly services: Parts,
    readonly key: GatewayKey,
    private readonly options: NetworkOptions & { env: Environment },
    private readonly listen: (server: Server, port: number) => Promise<number>,
  ) {
    this.whereabouts = { key: key.pin, addresses: [] };
    services.settings.changed.on(() => this.updateWhereabouts());
    this.isTrustedProxy = addressList(options.trustedProxies ?? []);
    this.publicUrl = options.publicUrl ? gatewayUrl(options.publicUrl) : undefined;
    if (this.publicUrl && new URL(this.publicUrl).pathname !== '/') {
      throw new ClawdiaError(
        'USAGE',
        'The public URL has a path.',
        'Give the gateway a host name or a port of its own.',
      );
    }
  }

  async start(loopbackUrl: string, askedPort: number): Promise<void> {
    const { lan, lanPort } = this.options;
    this.loopbackUrl = loopbackUrl;
    this.updateWhereabouts();
    this.wantedPort = lanPort ?? (askedPort === 0 ? 0 : askedPort + 1);
    if (lan || lanPort !== undefined) return this.switchTo(true);
    // A failure is recorded and not thrown: the gateway must still start, so that the owner can change the
    // setting.
    await this.switchTo(this.services.settings.current.network).catch((error) => {
      this.fault = ClawdiaError.from(error);
    });
  }

  switchTo(listening: boolean): Promise<void> {
    return this.switches.run(async () => {
      if (listening && !this.open) await this.openListener();
      if (!listening) {
        this.open?.server.close().emit('withdrawn');
        this.open = undefined;
        this.stop();
      }
      this.fault = undefined;
      this.updateWhereabouts();
    });
  }

  /** Tells the local network and the members where the gateway is now. */
  announce(): void {
    if (!this.open) return;
    this.stopAdvertising?.(false);
    this.stopAdvertising = this.discovery?.advertise(nearbyName(this.key.pin), this.open.port);
    this.updateWhereabouts();
  }

  stop(): void {
    for (const cancel of this.watches.splice(0)) cancel();
    this.stopAdvertising?.(true);
    this.stopAdvertising = undefined;
  }

  /**
   * The gateway's mDNS (`.local`) URL, which stays valid when its IP address changes. It is for browsers that
   * can resolve such names, and is undefined unless the name is being advertised.
   */
  get namedUrl(): string | undefined {
    return this.open && this.stopAdvertising && `https://${this.ownName}:${this.open.port}`;
  }

  answersTo(name: string): boolean {
    const given = [
      this.publicUrl ?? [],
      tunnelUrl(this.key.pin),
      this.services.settings.current.otherAddresses,
    ].flat();
    return ['localhost', this.ownName, ...ownNames(), ...given.map((url) => new URL(url).hostname)].includes(
      name,
    );
  }

  private get ownName(): string {
    return `${nearbyName(this.key.pin)}.local`;
  }

  /**
   * Detects a man in the middle. `pin` identifies the self-signed certificate that a device saw, and the
   * device has signed it. Throws if it is not this gateway's.
   */
  checkSeen(pin: string | undefined): void {
    if (pin === undefined || pin === this.key.pin) return;
    throw new ClawdiaError(
      'CERTIFICATE_MISMATCH',
      'The certificate that this device saw is not the gateway’s: something in between is relaying the connection.',
      'Connect to the gateway directly, or give the proxy a certificate that the device trusts.',
    );
  }

  view(): NetworkView {
    const { open, publicUrl } = this;
    const addresses = networkAddresses();
    const chosen = this.services.settings.current.networkAddress;
    const { address = '127.0.0.1' } =
      addresses.find((known) => known.address === chosen) ?? addresses[0] ?? {};
    const lanUrl = open && urlOf(address, open.port);
    const url = publicUrl ?? lanUrl ?? this.loopbackUrl;
    const own = url === lanUrl ? open : undefined;
    return {
      url,
      listening: Boolean(open),
      reachable: !isLoopbackHost(new URL(url).hostname),
      pin: own?.pin,
      fingerprint: own?.fingerprint,
      addresses,
      nearbyName: this.stopAdvertising && nearbyName(this.key.pin),
    };
  }

  private updateWhereabouts(): void {
    const { open, publicUrl } = this;
    const hosts = networkAddresses().map(({ address }) => address);
    const names = [this.ownName, ...ownNames().filter((name) => /^[\w-]+\.local$/.test(name))];
    const addresses = [
      ...(publicUrl?.startsWith('https:') ? [publicUrl] : []),
      ...this.services.settings.current.otherAddresses,
      ...(open ? [...names, ...hosts].map((host) => urlOf(host, open.port)) : []),
    ].slice(0, LIMITS.addresses);
    if (addresses.join() === this.whereabouts.addresses.join()) return;
    this.whereabouts = { key: this.key.pin, addresses };
    this.changed.emit();
  }

  /**
   * Announces the gateway, and does so again whenever its addresses change or the machine wakes from sleep.
   */
  private async followChanges(): Promise<void> {
    this.discovery = discovers(this.options.env)
      ? await import('../../platform/network/discovery')
      : undefined;
    const announce = () => this.announce();
    this.watches = [watchAddresses(announce), onWaking(this.services.clock, announce)];
    announce();
  }

  certificate(): Promise<Certificate> {
    const hosts = [
      'localhost',
      '127.0.0.1',
      this.ownName,
      ...ownNames(),
      ...networkAddresses().map(({ address }) => address),
    ];
    return this.key.certificate(hosts, this.services.clock.now());
  }

  private async openListener(): Promise<void> {
    const { database, settings } = this.services;
    const certificate = await this.certificate();
    const server = createServer({ ...certificate, minVersion: 'TLSv1.2', handshakeTimeout: 15_000 });
    const earlier = this.options.lanPort ? undefined : settings.current.lanPort;
    const port = earlier
      ? await this.listen(server, earlier).catch(() => this.listen(server, this.wantedPort))
      : await this.listen(server, this.wantedPort);
    this.open = { server, port, pin: pinOf(certificate.cert), fingerprint: fingerprintOf(certificate.cert) };
    await this.followChanges();
    if (this.wantedPort === 0 && port !== earlier)
      await database.write((tx) => settings.change(tx, { lanPort: port }));
  }
}

function urlOf(host: string, port: number): string {
  return new URL(`https://${host.includes(':') ? `[${host}]` : host}:${port}`).origin;
}

function ownNames(): string[] {
  const name = hostname()
    .toLowerCase()
    .replace(/\.local$/, '');
  return [name, `${name}.local`];
}
