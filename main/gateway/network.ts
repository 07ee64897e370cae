import type { Server } from 'node:http';
import { createServer } from 'node:https';
import { hostname } from 'node:os';
import * as z from 'zod';
import { addressList, networkAddresses } from '../platform/addresses';
import { type Certificate, fingerprintOf, isDueForRenewal, pinOf, selfSigned } from '../platform/certificate';
import { Queue } from '../platform/queue';
import { gatewayUrl, isLoopbackHost } from '../protocol/address';
import { ClawdiaError } from '../protocol/errors';
import type { NetworkView } from '../protocol/views';
import { parseStored } from '../storage/json-file';
import type { Services } from './services';
import { SECRETS } from './state';

export interface NetworkOptions {
  lan?: boolean;
  lanPort?: number;
  publicUrl?: string;
  trustedProxies?: string[];
}

/** How other machines reach the gateway: its own TLS listener, or a proxy in front of it. */
export class Network {
  readonly publicUrl?: string;
  readonly isTrustedProxy: (address: string) => boolean;
  loopbackUrl = '';
  /** Why the listener that the settings ask for is not open. */
  fault?: ClawdiaError;
  private open?: { server: Server; port: number; pin: string; fingerprint: string };
  private wantedPort = 0;
  private readonly switches = new Queue();

  constructor(
    private readonly services: Services,
    private readonly options: NetworkOptions,
    private readonly listen: (server: Server, port: number) => Promise<number>,
  ) {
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
    this.wantedPort = lanPort ?? (askedPort === 0 ? 0 : askedPort + 1);
    if (lan || lanPort !== undefined) return this.switchTo(true);
    // The owner must still be able to reach the setting that cannot be met.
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
      }
      this.fault = undefined;
    });
  }

  /** A device signs the self-signed certificate that it saw. If that is not ours, somebody is in between. */
  checkSeen(pin: string | undefined): void {
    if (pin === undefined || pin === this.open?.pin) return;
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
    const lanUrl = open && `https://${address.includes(':') ? `[${address}]` : address}:${open.port}`;
    const url = publicUrl ?? lanUrl ?? this.loopbackUrl;
    const own = url === lanUrl ? open : undefined;
    return {
      url,
      listening: Boolean(open),
      reachable: !isLoopbackHost(new URL(url).hostname),
      pin: own?.pin,
      fingerprint: own?.fingerprint,
      addresses,
    };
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
    if (this.wantedPort === 0 && port !== earlier)
      await database.write((tx) => settings.change(tx, { lanPort: port }));
  }

  private async certificate(): Promise<Certificate> {
    const { state, clock } = this.services;
    const stored = await state.secrets.get(SECRETS.certificate);
    const earlier = stored
      ? parseStored(z.object({ key: z.string(), cert: z.string() }), stored, 'The gateway’s certificate')
      : undefined;
    if (earlier && !isDueForRenewal(earlier, clock.now())) return earlier;
    const hosts = [
      'localhost',
      '127.0.0.1',
      ...ownNames(),
      ...networkAddresses().map(({ address }) => address),
    ];
    const made = await selfSigned(hosts, clock.now(), earlier);
    await state.secrets.set(SECRETS.certificate, JSON.stringify({ version: 1, ...made }));
    return made;
  }
}

export function ownNames(): string[] {
  const name = hostname()
    .toLowerCase()
    .replace(/\.local$/, '');
  return [name, `${name}.local`];
}
