import { orFromCopy } from '../client/copy/fallback';
import { type Contact, refreshCopy } from '../client/copy/refresh';
import { Alarm } from '../platform/clock';
import { Queue } from '../platform/queue';
import { isAway, messageOf } from '../protocol/errors';
import { HOUR, SECOND, TIMES } from '../protocol/limits';
import type { Located, VaultReader } from '../vault/reader/reader';
import { isSetUp, readableBy } from '../vault/state';
import type { Link } from './link';

/** A copy is confirmed this many times in its life, so little of that has gone when the gateway goes. */
const CONFIRMATIONS = 100;

/** The vault over an agent's link: what this machine could read, and its offline copy kept fresh. */
export class VaultView {
  /** Names come from the signed log, so telling what this machine could read fetches no secret. */
  readable: Promise<Located[]> = Promise.resolve([]);
  private readonly turns = new Queue();
  private readonly confirming: Alarm;
  private dueAt = Infinity;
  private closed = false;

  constructor(
    private readonly contact: Contact & { gateway: Link },
    private readonly report: (line: string) => void,
  ) {
    this.confirming = new Alarm(contact.profile.clock, () => this.confirmIfDue());
  }

  update(): void {
    this.readable = this.turns.run(() => this.look());
  }

  read<T>(work: (reader: VaultReader) => Promise<T>): Promise<T> {
    const { profile, connection, gateway, reader } = this.contact;
    const online = { result: work(reader), answers: () => gateway.answers(TIMES.silence) };
    return orFromCopy(profile, connection, online, (copy) => work(copy.reader), this.report);
  }

  /** Resolves when nothing more will be written. */
  async close(): Promise<void> {
    this.closed = true;
    this.confirming.stop();
    await this.readable;
  }

  private confirmIfDue(): void {
    const left = this.dueAt - this.contact.profile.clock.now();
    // More than any wait means that the clock has gone back, and the copy needs a new time.
    if (left <= 0 || left > HOUR) this.update();
    else this.confirming.at(this.dueAt);
  }

  private async look(): Promise<Located[]> {
    const { profile, reader } = this.contact;
    if (this.closed) return [];
    try {
      const keptMs = await refreshCopy(this.contact);
      if (keptMs) {
        this.dueAt = profile.clock.now() + Math.min(Math.max(keptMs / CONFIRMATIONS, SECOND), HOUR);
        this.confirming.at(this.dueAt);
      }
      const state = await reader.sync();
      return isSetUp(state) && readableBy(state, reader.keyring.key.ageRecipient).length > 0
        ? reader.list(state)
        : [];
    } catch (error) {
      if (!isAway(error)) this.report(`The vault cannot be read. ${messageOf(error)}`);
      return [];
    }
  }
}
