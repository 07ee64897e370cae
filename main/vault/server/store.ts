import { Signal } from '../../platform/emitter';
import { ClawdiaError, hasCode } from '../../protocol/errors';
import { LIMITS } from '../../protocol/limits';
import type { Commit, Fetch, SignedRecord } from '../../protocol/records/vault';
import { damaged } from '../../protocol/storage-errors';
import { batches, type Database, type Transaction } from '../../storage/sql/database';
import type { Sql } from '../../storage/sql/tables';
import { BINDINGS_DOCUMENT, PROTECTION_DOCUMENT } from '../document-names';
import { extend, readBody } from '../log';
import { broken } from '../operations';
import { nodePrimitives } from '../primitives';
import { Protection } from '../protection';
import {
  type Collection,
  EMPTY_VAULT,
  requireCollection,
  storedVersions,
  type VaultState,
  versionsOf,
} from '../state';
import { DocumentStore } from './document-store';

export function stale(): ClawdiaError {
  return new ClawdiaError('VAULT_STALE', 'The vault changed meanwhile.', 'Try again.');
}

/**
 * The gateway's copy of the vault: ciphertext and the signed log. It verifies what it stores, and cannot
 * decrypt any of it.
 */
export class VaultStore {
  readonly changed = new Signal();
  private protects?: { from: unknown[]; protection: Protection };

  private constructor(
    private readonly database: Database,
    readonly documents: DocumentStore,
    private current: VaultState,
    /** The length of each record, so that a page can be sized before it is read from the database. */
    private readonly lengths: number[],
  ) {}

  static async load(database: Database, ownerKey: string | undefined): Promise<VaultStore> {
    const records = await database.sql
      .selectFrom('vault_log')
      .select(['body', 'signature'])
      .orderBy('seq')
      .execute();
    try {
      return new VaultStore(
        database,
        await DocumentStore.load(database),
        extend(EMPTY_VAULT, records, ownerKey, nodePrimitives),
        records.map(({ body }) => body.length),
      );
    } catch (error) {
      throw hasCode(error, 'VAULT_FORGED_LOG', 'VAULT_RULE')
        ? damaged(database.engine.name, error.message)
        : error;
    }
  }

  get state(): VaultState {
    return this.current;
  }

  get protection(): Protection {
    const { current, documents } = this;
    const from = [current, documents.signed(PROTECTION_DOCUMENT), documents.signed(BINDINGS_DOCUMENT)];
    if (!this.protects || from.some((part, index) => part !== this.protects?.from[index])) {
      const protection = Protection.of(
        current,
        documents.read(PROTECTION_DOCUMENT),
        documents.read(BINDINGS_DOCUMENT),
      );
      this.protects = { from, protection };
    }
    return this.protects.protection;
  }

  async log(after: number) {
    const { head } = this.current;
    let last = after;
    for (let bytes = 0; last < head.seq && last - after < LIMITS.vaultLogPage; last++) {
      bytes += this.lengths[last] ?? 0;
      if (last > after && bytes > LIMITS.vaultBatchBytes) break;
    }
    if (last === after) return { records: [], head };
    const page = this.database.sql
      .selectFrom('vault_log')
      .select(['body', 'signature'])
      .where('seq', '>', after)
      .where('seq', '<=', last);
    return { records: await page.orderBy('seq').execute(), head };
  }

  /**
   * Returns a recipient's wrapped key and the requested files. Inside a transaction the rows match `state`;
   * outside one, a concurrent commit may have changed them.
   */
  async fetch(sql: Sql, { collection, epoch, recipient, entries }: Fetch, state = this.current) {
    const held = requireCollection(state, collection);
    if (held.epoch !== epoch) throw stale();
    let bytes = 0;
    for (const { name, version } of entries) {
      const entry = held.entries.get(name);
      const kept = entry && versionsOf(entry).find((candidate) => candidate.version === version);
      if (!kept) throw stale();
      bytes += kept.size;
    }
    if (bytes > LIMITS.vaultBatchBytes)
      throw new ClawdiaError(
        'TOO_LARGE',
        `One fetch holds at most ${LIMITS.vaultBatchBytes} bytes.`,
        'Ask for fewer entries.',
      );
    const key = await sql
      .selectFrom('vault_keys')
      .select('file')
      .where('collection', '=', collection)
      .where('recipient', '=', recipient)
      .executeTakeFirst();
    const files = new Map<string, string>();
    for (const batch of batches(entries)) {
      const names = batch.map(({ name }) => name);
      const versions = [...new Set(batch.map(({ version }) => version))];
      const rows = await sql
        .selectFrom('vault_files')
        .selectAll()
        .where('collection', '=', collection)
        .where('name', 'in', names)
        .where('version', 'in', versions)
        .execute();
      for (const { name, version, file } of rows) files.set(`${name}/${version}`, file);
    }
    return {
      key: key?.file ?? '',
      files: entries.map(({ name, version }) => files.get(`${name}/${version}`) ?? ''),
    };
  }

  /** Checks a commit and stores it, with exactly the keys and files that the new state needs. */
  async apply(
    tx: Transaction,
    commit: Commit & { record: SignedRecord },
    ownerKey: string,
  ): Promise<VaultState> {
    const before = this.current;
    const { seq, prev } = readBody(commit.record);
    if (seq !== before.head.seq + 1 || prev !== before.head.hash) throw stale();
    const after = extend(before, [commit.record], ownerKey, nodePrimitives);
    if (commit.files.length > 0) checkRoom(before, after);
    const files = new Map(
      commit.files.map((text) => {
        const bytes = nodePrimitives.fromBase64(text);
        return [`${nodePrimitives.sha256(bytes)}/${bytes.length}`, nodePrimitives.toBase64(bytes)];
      }),
    );
    await tx.sql
      .insertInto('vault_log')
      .values({ seq, ...commit.record })
      .execute();
    for (const [name, collection] of after.collections) {
      const earlier = before.collections.get(name);
      await saveKeys(tx.sql, name, earlier, collection, commit.keys);
      if (collection.entries !== earlier?.entries) await saveFiles(tx.sql, name, earlier, collection, files);
    }
    tx.afterCommit(() => {
      this.current = after;
      this.lengths.push(commit.record.body.length);
      this.changed.emit();
    });
    return after;
  }
}

function checkRoom(before: VaultState, after: VaultState): void {
  const measure = (state: VaultState) => {
    const versions = [...state.collections.values()].flatMap(storedVersions);
    return { files: versions.length, bytes: versions.reduce((sum, { size }) => sum + size, 0) };
  };
  const { files, bytes } = measure(after);
  if ((files <= LIMITS.vaultFiles && bytes <= LIMITS.vaultBytes) || bytes <= measure(before).bytes) return;
  const message = `The vault holds at most ${LIMITS.vaultFiles} versions and ${LIMITS.vaultBytes} bytes.`;
  throw new ClawdiaError('TOO_LARGE', message, 'Make room with `clawdia vault rm --purge`.');
}

async function saveKeys(
  sql: Sql,
  collection: string,
  before: Collection | undefined,
  after: Collection,
  offered: Commit['keys'],
): Promise<void> {
  const newEpoch = before?.epoch !== after.epoch;
  if (!newEpoch && before?.readers === after.readers) return;
  if (newEpoch) await sql.deleteFrom('vault_keys').where('collection', '=', collection).execute();
  const byRecipient = new Map(
    offered.filter((key) => key.collection === collection).map((key) => [key.recipient, key]),
  );
  const rows = [...after.readers.keys()]
    .filter((reader) => newEpoch || !before?.readers.has(reader))
    .map((reader) => {
      const key = byRecipient.get(reader);
      if (!key) throw broken(`The change lacks a key of "${collection}" for one of its readers.`);
      return key;
    });
  for (const batch of batches(rows)) await sql.insertInto('vault_keys').values(batch).execute();
}

async function saveFiles(
  sql: Sql,
  collection: string,
  before: Collection | undefined,
  after: Collection,
  offered: Map<string, string>,
): Promise<void> {
  const index = (of?: Collection) =>
    new Map(storedVersions(of).map((kept) => [`${kept.name}/${kept.version}/${kept.hash}`, kept]));
  const [had, has] = [index(before), index(after)];
  const ofCollection = sql.deleteFrom('vault_files').where('collection', '=', collection);
  if (before?.epoch !== after.epoch) await ofCollection.execute();
  else
    for (const [id, { name, version }] of had)
      if (!has.has(id)) await ofCollection.where('name', '=', name).where('version', '=', version).execute();
  const rows = [...has]
    .filter(([id]) => !had.has(id))
    .map(([, { name, version, hash, size }]) => {
      const file = offered.get(`${hash}/${size}`);
      if (!file) throw broken(`The change lacks the file of ${name}.`);
      return { collection, name, version, file };
    });
  for (const batch of batches(rows)) await sql.insertInto('vault_files').values(batch).execute();
}
