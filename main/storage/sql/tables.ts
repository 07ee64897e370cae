import type { Kysely } from 'kysely';

/**
 * A row that is one JSON document. The gateway keeps these tables in memory, and never queries inside them.
 */
export interface RecordRow {
  id: string;
  record: string;
}

export type RecordTable =
  | 'settings'
  | 'devices'
  | 'requests'
  | 'invites'
  | 'sessions'
  | 'secrets'
  | 'node_requests'
  | 'nodes'
  | 'vault_documents';

export interface Tables extends Record<RecordTable, RecordRow> {
  schema_version: { version: number };
  audit: {
    id: number;
    at: number;
    action: string;
    subject: string;
    subject_name: string;
    actor: string;
    via: string;
    detail: string;
  };
  vault_log: { seq: number; body: string; signature: string };
  /** A collection's identity, as an age file for one recipient, in base64. */
  vault_keys: { collection: string; recipient: string; file: string };
  /** One version of an entry, as an age file, in base64. */
  vault_files: { collection: string; name: string; version: number; file: string };
  vault_access: {
    id: number;
    at: number;
    device_id: string;
    collection: string;
    name: string;
    version: number;
    /** How many fetches the row stands for, and how long after `at` the last one was. */
    count: number;
    span: number;
    kind: string;
  };
  broker_log: {
    id: number;
    at: number;
    device_id: string;
    collection: string;
    name: string;
    host: string;
    method: string;
    status: number;
    sent: number;
    received: number;
  };
  session_output: { session_id: string; at: number; stream: string; data: string };
}

export type Sql = Kysely<Tables>;
