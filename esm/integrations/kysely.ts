import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import type { Database, Queries, TransactionOptions } from '../api/database.js';
import type { Bindable } from '../api/values.js';
import { type HeldTransaction, holdTransaction } from './held-transaction.js';

/** Options of `kyselyDialect`. */
export interface KyselyOptions {
  /** Milliseconds until a transaction or a run of migrations is rolled back. Default 30,000. */
  transactionTimeout?: number;
}

/** Makes a Kysely dialect of an open database. Kysely's `destroy()` closes it and deletes nothing. */
export function kyselyDialect(db: Database, options: KyselyOptions = {}): Dialect {
  return {
    createAdapter: () => adapter,
    createDriver: () => createDriver(db, options),
    createIntrospector: kysely => new SqliteIntrospector(kysely),
    createQueryCompiler: () => new SqliteQueryCompiler(),
  };
}

// In a transaction, a migration runs once however many tabs start it, and a closed tab leaves no half of it.
const adapter = new (class extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
})();

function createDriver(db: Database, { transactionTimeout: timeout }: KyselyOptions): Driver {
  const savepoint = (verb: string) => async (connection: DatabaseConnection, name: string) => {
    await connection.executeQuery(CompiledQuery.raw(`${verb} ${db.sql.id(name).text}`));
  };
  return {
    init: async () => {},
    acquireConnection: async () => new Connection(db),
    releaseConnection: async () => {},
    beginTransaction: (connection: Connection, { accessMode }) =>
      connection.begin({ readOnly: accessMode === 'read only', timeout }),
    commitTransaction: (connection: Connection) => connection.end('commit'),
    rollbackTransaction: (connection: Connection) => connection.end('rollback'),
    savepoint: savepoint('SAVEPOINT'),
    rollbackToSavepoint: savepoint('ROLLBACK TO'),
    releaseSavepoint: savepoint('RELEASE'),
    destroy: () => db.close(),
  };
}

const SETS_FOREIGN_KEYS = /^\s*PRAGMA\s+foreign_keys\s*[=(]/i;

/** Sends queries to the handle, or to the transaction that was begun on this connection. */
class Connection implements DatabaseConnection {
  readonly #db: Database;
  #held: HeldTransaction | undefined;

  constructor(db: Database) {
    this.#db = db;
  }

  get #queries(): Queries {
    return this.#held?.tx ?? this.#db;
  }

  async begin(options: TransactionOptions): Promise<void> {
    this.#held = await holdTransaction(this.#db, options);
  }

  async end(how: 'commit' | 'rollback'): Promise<void> {
    // A failed commit keeps the finished transaction in place, so later queries reject until the rollback.
    await this.#held?.[how]();
    this.#held = undefined;
  }

  async executeQuery<R>({ sql, parameters }: CompiledQuery): Promise<QueryResult<R>> {
    // SQLite would ignore it, and the table rebuild that usually follows would cascade into other tables.
    if (this.#held && SETS_FOREIGN_KEYS.test(sql)) {
      throw new TypeError(
        'PRAGMA foreign_keys has no effect in a transaction. Set it before the transaction or migration starts.',
      );
    }
    const { columns, rows, changes, lastInsertRowid } = await this.#queries.execute(
      sql,
      parameters as Bindable[],
    );
    return {
      rows: rows.map(row => Object.fromEntries(columns.map((name, index) => [name, row[index]])) as R),
      numAffectedRows: BigInt(changes),
      insertId: changes ? BigInt(lastInsertRowid) : undefined,
    };
  }

  async *streamQuery<R>({ sql, parameters }: CompiledQuery): AsyncIterableIterator<QueryResult<R>> {
    const { values } = this.#db.sql.join(parameters as Bindable[]);
    const batches = this.#queries.stream<R>({ text: sql, values, [Symbol.toStringTag]: 'SQLFragment' });
    for await (const rows of batches) yield { rows };
  }
}
