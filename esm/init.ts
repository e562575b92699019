import type { Database } from './api/database.js';
import type { Options } from './api/options.js';
import { wasmBeside } from './setups/beside.js';
import { openInThread } from './setups/browser.js';
import { start } from './setups/browser-host.js';

export * from './setups/public.js';

/** Opens a database, with SQLite in the calling thread. It needs no `import()`, so service workers can use it. */
export function init(options: Options = {}): Promise<Database> {
  return openInThread(options, () => start, wasmBeside);
}
