import * as z from 'zod';
import {
  type Certificate,
  isDueForRenewal,
  newKey,
  pinOfKey,
  selfSigned,
  signWith,
} from '../../platform/network/certificate';
import { parseStored } from '../../storage/files/json-file';
import type { SecretStore } from '../../storage/keys/keystore';
import { SECRETS } from './state';

/**
 * The stored format's version. In version 2 the certificate may be absent: it is made on first use, as when
 * network access is first allowed.
 */
const VERSION = 2;
const storedSchema = z.object({ key: z.string(), cert: z.string().optional() });
type Stored = z.output<typeof storedSchema>;

/**
 * The key pair by which devices recognise this gateway at any address. Its TLS certificate uses the same key.
 */
export class GatewayKey {
  readonly pin: string;

  private constructor(
    private readonly secrets: SecretStore,
    private stored: Stored,
  ) {
    this.pin = pinOfKey(stored.key);
  }

  static async load(secrets: SecretStore): Promise<GatewayKey | undefined> {
    const text = await secrets.get(SECRETS.certificate);
    return text
      ? new GatewayKey(secrets, parseStored(storedSchema, text, 'The gateway’s certificate', VERSION))
      : undefined;
  }

  static async loadOrCreate(secrets: SecretStore): Promise<GatewayKey> {
    const known = await GatewayKey.load(secrets);
    if (known) return known;
    const made = new GatewayKey(secrets, { key: newKey() });
    await made.save(made.stored);
    return made;
  }

  sign(text: string): { publicKey: string; signature: string } {
    return signWith(this.stored.key, text);
  }

  async certificate(hosts: string[], now: number): Promise<Certificate> {
    const { key, cert } = this.stored;
    if (cert && !isDueForRenewal({ key, cert }, now)) return { key, cert };
    const made = await selfSigned(hosts, now, key);
    await this.save(made);
    return made;
  }

  private async save(stored: Stored): Promise<void> {
    await this.secrets.set(SECRETS.certificate, JSON.stringify({ version: VERSION, ...stored }));
    this.stored = stored;
  }
}
