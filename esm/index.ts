import type { Database } from './api/database.js';
import type { Options } from './api/options.js';
import { wasmBeside } from './setups/beside.js';
import { openInThread } from './setups/browser.js';
import { loadHost } from './setups/lazy-host.js';

export * from './sqlite-worker.js';

/** Opens a database, with SQLite in the calling thread. */
export function init(options: Options = {}): Promise<Database> {
  return openInThread(options, loadHost, wasmBeside);
}
