// A key is put only into a request that its binding permits, from a device that may use it at that moment. A
// request that is under way ends when either stops being true.

import type { Devices } from '../membership/devices';
import type { Cancel, Clock } from '../platform/clock';
import type { Log } from '../platform/log';
import { allAuthorities } from '../platform/network/authorities';
import type { Environment } from '../platform/paths';
import { ClawdiaError } from '../protocol/errors';
import { parseAs } from '../protocol/json';
import { LIMITS, TIMES } from '../protocol/limits';
import type { Binding } from '../protocol/records/binding';
import { label } from '../protocol/text/text';
import type { Actor } from '../storage/audit';
import type { Database } from '../storage/sql/database';
import type { VaultServer } from '../vault/server/vault-server';
import { isLive } from '../vault/state';
import { Exchange, headersFor } from './exchange';
import { HourlyCap } from './hourly-cap';
import { type Key, keyFrom } from './mask/key-mask';
import { checkRoute } from './routes';
import { UseLog } from './use-log';
import type { Channel } from './wire/channels';
import { blindGateway, type RequestHead, requestHead } from './wire/http-heads';
import { Upstream } from './wire/upstream';

interface Parts {
  vault: VaultServer;
  devices: Devices;
  database: Database;
  clock: Clock;
  log: Log;
  env: Environment;
}

/**
 * Relays devices' HTTP requests to providers and puts the real key in place of each placeholder, so that a
 * device can use a key without holding it.
 */
export class Broker {
  readonly log: UseLog;
  private readonly cap: HourlyCap;
  private readonly upstream: Upstream;
  /** Each device's open requests, each with the permission check to run again when rights change. */
  private readonly open = new Map<string, Map<Exchange, () => void>>();
  private openCount = 0;
  private readonly keys = new Map<string, Promise<Key>>();
  private forgetKeys?: Cancel;

  constructor(private readonly parts: Parts) {
    const { vault, devices, clock, env } = parts;
    this.log = new UseLog(parts);
    this.cap = new HourlyCap(this.log, clock);
    this.upstream = new Upstream(env, () => allAuthorities(env));
    // Both signals fire as a change commits, so an open request is aborted before the revoke call returns.
    devices.changed.on(({ deviceId }) => this.recheck(deviceId));
    vault.store.changed.on(() => {
      this.keys.clear();
      for (const deviceId of this.open.keys()) this.recheck(deviceId);
    });
  }

  serve(caller: Actor, channel: Channel, raw: unknown): void {
    this.relay(caller, channel, raw).catch((error) => channel.destroy(ClawdiaError.from(error)));
  }

  async close(): Promise<void> {
    this.forgetKeys?.();
    this.upstream.close();
    await this.log.close();
  }

  private async relay(caller: Actor, channel: Channel, raw: unknown): Promise<void> {
    const { deviceId = '' } = caller;
    const head = parseAs(requestHead, raw, 'brokered request');
    const exchange = new Exchange(channel, head);
    const check = () => this.bindingsFor(caller, head);
    const own = this.open.get(deviceId) ?? new Map();
    this.open.set(deviceId, own.set(exchange, check));
    this.openCount++;
    const at = this.parts.clock.now();
    channel.once('close', () => {
      this.openCount--;
      own.delete(exchange);
      if (own.size === 0) this.open.delete(deviceId);
      const { origin, method } = head;
      const facts = {
        at,
        device_id: deviceId,
        host: label(origin.replace(/^\w+:\/\//, '')),
        method,
        status: exchange.status,
      };
      for (const { collection, name } of head.keys)
        this.log.add({ ...facts, collection, name, sent: channel.received, received: channel.sent });
    });
    try {
      if (own.size > LIMITS.brokerStreamsPerDevice || this.openCount > LIMITS.brokerStreams)
        throw new ClawdiaError(
          'LIMIT_REACHED',
          'Too many brokered requests are open.',
          'Let some end, then try again.',
        );
      if (this.log.fault) throw this.log.fault;
      const bindings = check();
      const keys = await Promise.all(head.keys.map(({ collection, name }) => this.keyOf(collection, name)));
      const headers = headersFor(head, bindings, keys);
      await this.cap.spend(deviceId, this.parts.devices.member(deviceId)?.useLimit?.perHour);
      exchange.send(this.upstream, headers, keys);
    } catch (error) {
      exchange.cut(ClawdiaError.from(error));
    }
  }

  /**
   * Returns the binding of each key in the request. Throws unless the device may, at this moment, send this
   * request with these keys.
   */
  private bindingsFor(caller: Actor, head: RequestHead): Binding[] {
    const { vault, devices } = this.parts;
    caller.confirm?.();
    const device = devices.member(caller.deviceId);
    if (!vault.enabled || !vault.owner) throw blindGateway();
    if (device?.useLimit?.paused)
      throw new ClawdiaError(
        'BROKER_REFUSED',
        'An owner has paused this machine’s use of keys.',
        '`clawdia vault resume` ends that.',
      );
    // Read access also permits use, so that a command started under a Use grant keeps working if the machine
    // is then given Read instead.
    const allowed = [...vault.use.usedBy(device), ...vault.heldBy(device)];
    return head.keys.map(({ collection, name }) => {
      if (!allowed.includes(collection))
        throw new ClawdiaError(
          'BROKER_REFUSED',
          `This machine may not use "${collection}".`,
          'An owner allows it with `clawdia vault grant --use`.',
        );
      const binding = isLive(vault.store.state, collection, name) && vault.use.bindingOf(collection, name);
      if (!binding)
        throw new ClawdiaError(
          'BROKER_REFUSED',
          `${name} has been removed, or is bound to no address.`,
          `An owner runs \`clawdia vault bind ${name}\`.`,
        );
      checkRoute(binding, head);
      return binding;
    });
  }

  private recheck(deviceId: string): void {
    for (const [exchange, check] of this.open.get(deviceId) ?? []) {
      try {
        check();
      } catch (error) {
        exchange.cut(ClawdiaError.from(error));
      }
    }
  }

  private keyOf(collection: string, name: string): Promise<Key> {
    const place = `${collection}/${name}`;
    const known = this.keys.get(place);
    if (known) return known;
    const key = this.parts.vault.valueOf(collection, name).then((bytes) => {
      if (!bytes) throw blindGateway();
      const value = Buffer.from(bytes).toString('latin1').trim();
      bytes.fill(0);
      if (/^[ -~]{1,8192}$/.test(value)) return keyFrom(value);
      throw new ClawdiaError(
        'BROKER_REFUSED',
        `The value of ${name} cannot go in a header.`,
        'An owner stores it again, as one line.',
      );
    });
    this.keys.set(place, key);
    key.catch(() => this.keys.delete(place));
    this.forgetKeys ??= this.parts.clock.after(TIMES.brokerKeep, () => {
      this.keys.clear();
      this.forgetKeys = undefined;
    });
    return key;
  }
}
