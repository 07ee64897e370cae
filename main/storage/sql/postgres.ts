import { Kysely, PostgresDialect, type PostgresPool } from 'kysely';
import pg from 'pg';
import { type Clock, every, sleep } from '../../platform/clock';
import { Queue } from '../../platform/queue';
import { ClawdiaError, messageOf } from '../../protocol/errors';
import { TIMES } from '../../protocol/limits';
import type { Engine } from './database';
import { connectPostgres } from './postgres-connection';
import { readPostgresUrl } from './postgres-url';
import { migrate } from './schema';
import type { Tables } from './tables';

/** "clawdia" in ASCII, as a number. Advisory locks are per database. */
const LOCK = '27985188565051745';
const CHECK_EVERY_MS = 1000;

export interface PostgresOptions {
  /** If true, an older schema is left as it is and not migrated. */
  asFound?: boolean;
  clock: Clock;
  signal?: AbortSignal;
  /** Called when another gateway holds the lock. It may throw, to refuse to wait. */
  onStandby(): void;
  /** Called once, when the lock may have passed to another gateway. */
  onLost(error: ClawdiaError): void;
}

/**
 * Waits for the database's advisory lock, then returns the engine. Every statement runs on the session that
 * holds the lock, so a gateway that has lost it cannot write, whether it has noticed or not.
 */
export async function openPostgres(url: string, options: PostgresOptions): Promise<Engine> {
  const parsed = readPostgresUrl(url, process.env);
  const { name } = parsed;
  const cannotUse = (error: unknown) =>
    error instanceof ClawdiaError
      ? error
      : new ClawdiaError(
          'UNREACHABLE',
          `Cannot use ${name}: ${messageOf(error)}`,
          'Check the URL, and that the server is up.',
        );
  const client = await connectPostgres(parsed, process.env, {
    connectionTimeoutMillis: 10_000,
    query_timeout: 60_000,
    keepAlive: true,
    types: {
      getTypeParser: (oid: number) => (oid === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(oid)),
    },
  }).catch((error) => Promise.reject(cannotUse(error)));
  let holding = false;
  let stopChecking = () => {};
  const drop = () => {
    holding = false;
    stopChecking();
    client.connection.stream.destroy();
  };
  const lose = (cause: unknown) => {
    if (!holding) return;
    drop();
    const message = `The lock on ${name} is lost: ${messageOf(cause)}`;
    options.onLost(
      new ClawdiaError('STORAGE_FAILED', message, 'Check the database. Another gateway may have taken over.'),
    );
  };
  client.on('error', lose);

  try {
    // These keepalives make the server drop an unresponsive lock holder after 15 s, well after that gateway
    // has stopped serving.
    await client.query(
      'SET synchronous_commit = on; SET tcp_keepalives_idle = 9; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3; SET tcp_user_timeout = 15000',
    );
    for (
      let tries = 0;
      !(await client.query(`SELECT pg_try_advisory_lock(${LOCK}) AS won`)).rows[0].won;
      tries++
    ) {
      if (tries === 0) options.onStandby();
      await sleep(options.clock, 250, options.signal);
    }
    holding = true;
    let lastAnswer = performance.now();
    const session = oneSession(client, () => {
      lastAnswer = performance.now();
    });
    const sql = new Kysely<Tables>({ dialect: new PostgresDialect({ pool: session }) });
    await migrate(sql, name, options.asFound);
    stopChecking = every(options.clock, CHECK_EVERY_MS, () => {
      const asked = performance.now();
      session.ping();
      setTimeout(() => {
        if (lastAnswer < asked) lose('the database stopped answering');
      }, TIMES.databaseSilence).unref();
    });
    const close = async () => {
      if (!holding) return;
      holding = false;
      stopChecking();
      await client.end();
    };
    return { kind: 'postgres', name, sql, scrub: async () => {}, close };
  } catch (error) {
    drop();
    throw cannotUse(error);
  }
}

/** Presents the single connection as a pool, with one borrower and one statement at a time. */
function oneSession(client: pg.Client, answered: () => void): PostgresPool & { ping(): void } {
  const borrowers = new Queue();
  const statements = new Queue();
  const query = (text: string, values?: unknown[]) =>
    statements.run(async () => {
      const result = await client.query(text, values);
      answered();
      return result;
    });
  return {
    connect: () =>
      new Promise((lend) => {
        void borrowers.run(
          () => new Promise<void>((release) => lend({ query: query as never, release: () => release() })),
        );
      }),
    end: async () => {},
    ping: () => void query('SELECT 1').catch(() => {}),
  };
}
