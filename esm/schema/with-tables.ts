import type { Database } from '../api/database.js';
import type { Options } from '../api/options.js';
import type { TablesOptions } from './declaration.js';
import { migrate } from './migrate.js';
import { validate } from './validate.js';

/** Opens a database and makes it match `tables`. If that fails, the handle is closed and nothing has changed. */
export async function withTables<O extends Options>(
  open: (options: O) => Promise<Database>,
  options: O & TablesOptions,
): Promise<Database> {
  const { tables, version, ...rest } = options;
  const schema = validate({ tables, version });
  const db = await open(rest as unknown as O);
  try {
    if (schema.tables.length > 0 || version !== undefined) await migrate(db, schema);
    return db;
  } catch (error) {
    // The caller needs the first failure, not one that follows from it.
    await db.close().catch(() => {});
    throw error;
  }
}
