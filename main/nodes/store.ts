import { Signal } from '../platform/emitter';
import { Queue } from '../platform/queue';
import { ClawdiaError } from '../protocol/errors';
import type { NodeRequest, NodeStorage, NodeTables, PairedNode } from './records';

/** A copy-on-write view of the tables for a batch of changes, so that an untouched table is not rewritten. */
export class NodeDraft implements NodeTables {
  pending: NodeTables['pending'];
  paired: NodeTables['paired'];
  readonly announcements: (() => void)[] = [];

  constructor(private readonly base: NodeTables) {
    this.pending = base.pending;
    this.paired = base.paired;
  }

  editPending(): Map<string, NodeRequest> {
    if (this.pending === this.base.pending) this.pending = new Map(this.pending);
    return this.pending as Map<string, NodeRequest>;
  }

  editPaired(): Map<string, PairedNode> {
    if (this.paired === this.base.paired) this.paired = new Map(this.paired);
    return this.paired as Map<string, PairedNode>;
  }
}

interface Waiting {
  /** Applies the change to the draft, and returns the function that resolves its caller's promise. */
  apply(draft: NodeDraft): () => void;
  fail(error: unknown): void;
}

/** Holds the node tables in memory. Changes that arrive during one write are batched into the next. */
export class NodeStore {
  /** Fires after any change, including an edit by hand, and when the store becomes damaged or is repaired. */
  readonly changed = new Signal();
  readonly loaded = new Signal();
  private state: NodeTables | ClawdiaError = { pending: new Map(), paired: new Map() };
  private readonly turns = new Queue();
  private batch: Waiting[] = [];
  private stopWatching = () => {};

  constructor(private readonly storage: NodeStorage) {}

  /**
   * Loads and watches the store. Damage sets `fault` without stopping the gateway, since the handshake does
   * not need the store.
   */
  async open(): Promise<void> {
    await this.reload();
    this.stopWatching = this.storage.watch(() => void this.turns.run(() => this.refresh()));
  }

  get fault(): ClawdiaError | undefined {
    return this.state instanceof ClawdiaError ? this.state : undefined;
  }

  get tables(): NodeTables {
    if (this.state instanceof ClawdiaError) throw this.state;
    return this.state;
  }

  /**
   * Applies `edit`, and resolves once the change is durable. `edit` must make all its checks before it
   * changes the draft, because the draft is shared by a batch and is not rolled back if `edit` throws.
   */
  change<T>(edit: (draft: NodeDraft) => T): Promise<T> {
    return new Promise((resolve, fail) => {
      const apply = (draft: NodeDraft) => {
        const result = edit(draft);
        return () => resolve(result);
      };
      if (this.batch.push({ apply, fail }) === 1) void this.turns.run(() => this.flush());
    });
  }

  repair(): Promise<string[]> {
    return this.turns.run(async () => {
      const keptAs = await this.storage.repair();
      await this.reload();
      if (this.fault) throw this.fault;
      return keptAs;
    });
  }

  async close(): Promise<void> {
    this.stopWatching();
    await this.turns.drained();
  }

  private async flush(): Promise<void> {
    await this.refresh();
    const batch = this.batch;
    this.batch = [];
    try {
      const before = this.tables;
      const draft = new NodeDraft(before);
      const answers = batch.map(({ apply, fail }) => {
        try {
          return apply(draft);
        } catch (error) {
          return () => fail(error);
        }
      });
      if (draft.pending !== before.pending || draft.paired !== before.paired) {
        await this.storage.save(draft, before);
        this.state = { pending: draft.pending, paired: draft.paired };
        this.changed.emit();
      }
      for (const tell of [...draft.announcements, ...answers]) tell();
    } catch (error) {
      for (const { fail } of batch) fail(error);
    }
    await this.keepCopy();
  }

  private async refresh(): Promise<void> {
    try {
      if (this.storage.edited()) await this.reload();
    } catch (error) {
      this.state = ClawdiaError.from(error);
    }
  }

  private async reload(): Promise<void> {
    this.state = await this.storage.load().catch(ClawdiaError.from);
    await this.keepCopy();
    this.changed.emit();
    if (!this.fault) this.loaded.emit();
  }

  private async keepCopy(): Promise<void> {
    // A failed copy is ignored, since the store itself is already saved. It is retried after the next change.
    if (!this.fault) await this.storage.keepCopy(this.tables).catch(() => {});
  }
}
