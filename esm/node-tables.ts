import type { Options, WorkerOptions } from './api/options.js';
import * as plain from './node.js';
import type { TablesOptions } from './schema/declaration.js';
import { withTables } from './schema/with-tables.js';
import { constructible, type Init, type WorkerOpener } from './setups/openers.js';

export type * from './schema/declaration.js';
export * from './setups/public.js';

/** Opens a database, with SQLite in the calling thread, and makes the declared tables match. */
export const init: Init<Options & TablesOptions> = (options = {}) => withTables(plain.init, options);

/** Opens a database, with SQLite in a worker, and makes the declared tables match. */
export const SQLiteWorker: WorkerOpener<WorkerOptions & TablesOptions> = /* @__PURE__ */ constructible(
  (options = {}) => withTables<WorkerOptions>(plain.SQLiteWorker, options),
);
