import { orFromCopy } from '../client/vault/copy/fallback';
import { type Contact, refreshCopy } from '../client/vault/copy/refresh';
import { documentsFrom } from '../client/vault/rollback-memory';
import { Alarm } from '../platform/clock';
import { Queue } from '../platform/queue';
import { isAway, messageOf } from '../protocol/errors';
import { HOUR, SECOND, TIMES } from '../protocol/limits';
import type { Located, Readable } from '../vault/reader/reader';
import { viewOf } from '../vault/reader/view';
import { isSetUp, readableBy } from '../vault/state';
import { isAt } from '../vault/use';
import type { Link } from './link';

/**
 * How many times the offline copy is re-confirmed within its allowed age, so that nearly all of that time is
 * left when the gateway becomes unreachable.
 */
const CONFIRMATIONS = 100;

/**
 * An agent's view of the vault over its link. It tracks which secrets this machine can read, and keeps the
 * offline copy fresh.
 */
export class VaultView {
  /**
   * The secrets that this machine can read or use. The names come from the signed log, so listing them
   * fetches no value.
   */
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

  read<T>(work: (vault: Readable) => Promise<T>): Promise<T> {
    const { profile, connection, gateway } = this.contact;
    const online = { result: this.online().then(work), answers: () => gateway.answers(TIMES.silence) };
    return orFromCopy(profile, connection, online, work, this.report);
  }

  /** Stops refreshing, and resolves when the offline copy will no longer be written to. */
  async close(): Promise<void> {
    this.closed = true;
    this.confirming.stop();
    await this.readable;
  }

  private async online(): Promise<Readable> {
    const { gateway, reader, memory, hasDocuments } = this.contact;
    if (!hasDocuments) return { reader, documents: undefined, use: [] };
    const { use = [] } = await gateway.call('vault.access', {});
    return { reader, documents: documentsFrom(gateway, memory), use };
  }

  private confirmIfDue(): void {
    const left = this.dueAt - this.contact.profile.clock.now();
    // No wait is set for more than an hour, so a longer one means that the clock has gone back, and the copy
    // needs a new timestamp.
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
      if (!isSetUp(state)) return [];
      const { usable: collections, bindings } = await viewOf(await this.online(), state);
      if (readableBy(state, reader.keyring.key.ageRecipient).length + collections.length === 0) return [];
      return reader
        .list(state, undefined, undefined, { usable: collections })
        .filter((secret) => !collections.includes(secret.collection) || bindings.some(isAt(secret)));
    } catch (error) {
      if (!isAway(error)) this.report(`The vault cannot be read. ${messageOf(error)}`);
      return [];
    }
  }
}
