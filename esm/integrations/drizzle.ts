import { type DrizzleConfig, TransactionRollbackError } from 'drizzle-orm';
import { drizzle, type SqliteRemoteDatabase } from 'drizzle-orm/sqlite-proxy';
import type { Database, Queries } from '../api/database.js';
import type { Bindable } from '../api/values.js';

/** Options of `drizzleDriver`: Drizzle's own, and a time limit. */
export interface DrizzleOptions<Schema extends Record<string, unknown>> extends DrizzleConfig<Schema> {
  /** Milliseconds until a transaction or a batch is rolled back. Default 30,000. */
  transactionTimeout?: number;
}

/** Makes a Drizzle database of an open one. */
export function drizzleDriver<Schema extends Record<string, unknown> = Record<string, never>>(
  db: Database,
  options: DrizzleOptions<Schema> = {},
): SqliteRemoteDatabase<Schema> {
  return connect(db, options);
}

function connect<Schema extends Record<string, unknown>>(
  queries: Queries,
  options: DrizzleOptions<Schema>,
): SqliteRemoteDatabase<Schema> {
  const atomically = <T>(body: (tx: Queries) => Promise<T>) =>
    queries.transaction(body, { timeout: options.transactionTimeout });

  const orm = drizzle(
    (sql, params, method) => run(queries, { sql, params, method }),
    statements =>
      atomically(async tx => {
        const results = [];
        // One at a time, so that nothing runs after a statement that failed.
        for (const statement of statements) results.push(await run(tx, statement));
        return results;
      }),
    options,
  );

  // The proxy sends `begin` down the callback that every other query shares, which would sweep them in.
  // So each transaction gets a Drizzle database of its own.
  orm.transaction = body =>
    atomically(tx => {
      const inside: unknown = Object.assign(connect(tx, options), { rollback });
      return body(inside as Parameters<typeof body>[0]);
    });
  return orm;
}

function rollback(): never {
  throw new TransactionRollbackError();
}

interface Statement {
  sql: string;
  params: Bindable[];
  method: 'run' | 'all' | 'values' | 'get';
}

async function run(queries: Queries, { sql, params, method }: Statement) {
  const { rows, changes, lastInsertRowid } = await queries.execute(sql, params);
  // For `get`, Drizzle wants the row itself in `rows`, and nothing there when none was found.
  return { rows: method === 'get' ? rows[0] : rows, changes, lastInsertRowid };
}
