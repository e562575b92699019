import type { Options } from './api/options.js';
import type { TablesOptions } from './schema/declaration.js';
import { withTables } from './schema/with-tables.js';
import { init } from './setups/classic.js';

Object.assign(globalThis, {
  sqliteWorker: (options: Options & TablesOptions = {}) => withTables(init, options),
});
