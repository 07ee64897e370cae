import { Alarm } from '../../platform/clock';
import { Signal } from '../../platform/emitter';
import { Supervisor } from '../../platform/network/supervisor';
import { ClawdiaError } from '../../protocol/errors';
import { SECOND } from '../../protocol/limits';
import type { Card, DeviceRow, GatewayStatus, Inbox } from '../../protocol/records/views';
import { type Broadcast, PAIRING_EVENTS } from '../../protocol/wire/events';
import { Voucher } from '../joining/ssh-approval';
import type { Connection } from '../profile/connections';
import type { Profile } from '../profile/profile';
import { followMoves } from '../transport/nearby';
import type { GatewayEvent } from './control';
import { Operator } from './operator';

/** How often to poll OpenClaw, which announces neither removals nor expiries, and may drop events. */
const RELIST_MS = 15 * SECOND;
const CHANGES_INBOX: string[] = [
  ...PAIRING_EVENTS,
  'settings.changed',
  'vault.changed',
  'device.cloned',
] satisfies Broadcast[];
const MACHINES_AT_HAND = 8;

/**
 * The tray's live view of one gateway. It stays connected when it can, and keeps the pending requests, the
 * status and the first few devices up to date.
 */
export class GatewayWatch {
  readonly changed = new Signal();
  readonly events = new Signal<GatewayEvent>();
  /** A machine or a node was approved over SSH, with no click. */
  readonly silentlyApproved = new Signal<{ deviceId: string; displayName: string }>();
  readonly supervisor: Supervisor<Operator>;
  cards: Card[] = [];
  awaiting: NonNullable<Inbox['awaiting']> = [];
  status?: GatewayStatus;
  /** The first few devices, those that are online first. */
  devices: { rows: DeviceRow[]; total: number } = { rows: [], total: 0 };
  /** How many current secrets a revoked device could have read. */
  exposed = 0;
  private readonly recount: Alarm;
  private exposedIsStale = true;
  private readonly voucher: Voucher;
  private readonly relist: Alarm;
  private listing = false;
  private listAgain = false;
  private knock = false;

  constructor(
    private readonly profile: Profile,
    private readonly known: () => Connection,
    prepare: () => Promise<void> = async () => {},
  ) {
    this.voucher = new Voucher(profile);
    this.relist = new Alarm(profile.clock, () => {
      this.events.emit({ event: 'relist' });
      void this.refresh();
    });
    this.recount = new Alarm(profile.clock, () => void this.count());
    this.supervisor = new Supervisor(async (signal) => {
      await prepare();
      const operator = await Operator.connect(profile, known(), { mode: 'ui', knock: this.knock, signal });
      this.knock = false;
      operator.control.events.on((event) => this.hear(operator, event));
      return operator;
    }, profile.clock);
    followMoves(profile, known, this.supervisor);
    this.supervisor.changed.on(({ state }) => {
      if (state === 'connected') void this.refresh().then(() => this.count());
      else {
        [this.cards, this.awaiting, this.status] = [[], [], undefined];
        [this.devices, this.exposed, this.exposedIsStale] = [{ rows: [], total: 0 }, 0, true];
      }
      this.changed.emit();
    });
  }

  get connection(): Connection {
    return this.known();
  }

  /** The connected client. With no connection it throws the reason at once, so that no call waits for one. */
  get operator(): Operator {
    const { current, status } = this.supervisor;
    if (current) return current;
    if ('fault' in status) throw ClawdiaError.fromFault(status.fault);
    throw new ClawdiaError(
      'DISCONNECTED',
      `${this.connection.name} is not connected.`,
      'Wait a moment, or choose it again in the list of gateways.',
    );
  }

  /** Connects, and asks for control of the gateway if this machine does not have it yet. */
  ask(): void {
    this.knock = true;
    this.supervisor.start();
  }

  async inbox(): Promise<Inbox> {
    const inbox = await this.operator.call('requests.list', {});
    return {
      ...inbox,
      cards: inbox.cards.map((card) => ({
        ...card,
        note: this.voucher.notes.get(card.requestId) ?? card.note,
      })),
    };
  }

  /**
   * Reloads the requests and the status. Calls are coalesced: at most one reload runs, with one more queued.
   */
  async refresh(): Promise<void> {
    this.listAgain = true;
    if (this.listing) return;
    this.listing = true;
    while (this.listAgain && this.supervisor.current) {
      this.listAgain = false;
      const operator = this.supervisor.current;
      const [inbox, status] = await Promise.all([this.inbox(), operator.call('gateway.status', {})]).catch(
        () => [],
      );
      if (!inbox || status?.product === 'openclaw') this.relist.within(RELIST_MS);
      if (!inbox || operator !== this.supervisor.current) continue;
      [this.cards, this.awaiting, this.status] = [inbox.cards, inbox.awaiting ?? [], status];
      for (const card of inbox.cards) if (card.silent) void this.vouch(operator, card);
      this.changed.emit();
    }
    this.listing = false;
  }

  stop(): void {
    this.relist.stop();
    this.recount.stop();
    this.supervisor.stop();
  }

  private async count(): Promise<void> {
    const operator = this.supervisor.current;
    const asksExposed = this.exposedIsStale && this.status?.clawdia?.vaultSetUp;
    if (asksExposed) this.exposedIsStale = false;
    const [devices, exposed] = await Promise.all([
      operator?.call('devices.page', { limit: MACHINES_AT_HAND }).catch(() => undefined),
      asksExposed ? operator?.call('vault.exposed', {}).catch(() => undefined) : undefined,
    ]);
    if (operator !== this.supervisor.current) return;
    this.devices = devices ?? this.devices;
    this.exposed = exposed?.secrets.length ?? this.exposed;
    this.changed.emit();
  }

  private async vouch(operator: Operator, card: Card): Promise<void> {
    const outcome = await this.voucher.consider(operator, card);
    if (outcome === 'approved') this.silentlyApproved.emit(card);
    if (outcome !== 'passed over') this.hear(operator, { event: 'device.pair.changed' });
  }

  private hear(operator: Operator, event: GatewayEvent): void {
    if (event.event === 'tick') return;
    if (event.event === 'gateway.whereabouts')
      void this.profile.followGateway(operator.connection, event.payload);
    this.events.emit(event);
    if (CHANGES_INBOX.includes(event.event)) void this.refresh();
    this.exposedIsStale ||= event.event === 'vault.changed';
    if (['devices.changed', 'presence', ...CHANGES_INBOX].includes(event.event)) this.recount.within(SECOND);
    const { deviceId, decision, silent } = (event.payload ?? {}) as {
      deviceId?: string;
      decision?: string;
      silent?: boolean;
    };
    if (event.event !== 'device.pair.resolved' || decision !== 'approved' || !silent || !deviceId) return;
    operator.call('devices.find', { id: deviceId }).then(
      (device) => this.silentlyApproved.emit(device),
      () => {},
    );
  }
}
