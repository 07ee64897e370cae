import { sql } from 'kysely';
import type { Clock } from '../platform/clock';
import { Signal } from '../platform/emitter';
import { actionsSaying } from '../presentation/activity';
import type { Scope } from '../protocol/records/scopes';
import type { AuditEntry } from '../protocol/records/views';
import { label } from '../protocol/text/text';
import { type Database, nextId, type Transaction } from './sql/database';
import { holdsText, startsWithText } from './sql/text-search';

/** Who makes a decision, how, and with which rights. */
export interface Actor {
  name: string;
  via: string;
  scopes: readonly Scope[];
  deviceId?: string;
  /** The public half of the recovery key with which it acts, in place of a device. */
  recoveryKey?: string;
  /** The only collections that it may hand out. Absent where it may hand out any. */
  mayGrant?: readonly string[];
  /** Throws if the actor has been revoked since its call began. */
  confirm?(): void;
}

export function gatewayActor(via: string): Actor {
  return { name: 'gateway', via, scopes: ['operator.admin'] };
}

export interface AuditQuery {
  limit: number;
  before?: number;
  /** The start of an action's name, such as `device` or `vault.revoke`. */
  action?: string;
  search?: string;
}

/** Writes and searches the gateway's audit log of decisions. */
export class Audit {
  readonly recorded = new Signal<string>();

  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
  ) {}

  /**
   * Writes an audit entry in the decision's own transaction, so that both commit or neither does. Throws if
   * the actor has been revoked since its call began.
   */
  async record(
    tx: Transaction,
    actor: Actor,
    action: string,
    subject: { id: string; name?: string },
    detail = '',
  ): Promise<void> {
    actor.confirm?.();
    await tx.sql
      .insertInto('audit')
      .values({
        id: await nextId(tx.sql, 'audit'),
        at: this.clock.now(),
        action,
        subject: label(subject.id, 256),
        subject_name: label(subject.name ?? ''),
        actor: label(actor.name, 120),
        via: actor.via,
        detail: label(detail, 500),
      })
      .execute();
    tx.afterCommit(() => this.recorded.emit(action));
  }

  /** Newest first. */
  list({ limit, before, action, search }: AuditQuery): Promise<AuditEntry[]> {
    let query = this.database.sql
      .selectFrom('audit')
      .select(['id', 'at', 'action', 'subject', 'subject_name as subjectName', 'actor', 'via', 'detail']);
    if (before !== undefined) query = query.where('id', '<', before);
    if (action) query = query.where(startsWithText(sql`action`, action));
    const line = sql`action || ' ' || subject || ' ' || subject_name || ' ' || actor || ' ' || via || ' ' || detail`;
    // Each search word must match either the stored row or the sentence that is displayed for its action.
    for (const word of search?.match(/\S+/g) ?? [])
      query = query.where((row) =>
        row.or([holdsText(line, word), row('action', 'in', [...actionsSaying(word), ''])]),
      );
    return query.orderBy('id', 'desc').limit(limit).execute();
  }
}

/** A device, as the subject of an audit entry. */
export function subjectOf({ deviceId, displayName }: { deviceId: string; displayName: string }) {
  return { id: deviceId, name: displayName };
}
