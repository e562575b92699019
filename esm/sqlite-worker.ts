import type { WorkerOptions } from './api/options.js';
import { wasmBeside, workerBeside } from './setups/beside.js';
import { openInWorker } from './setups/browser.js';
import { constructible, type WorkerOpener } from './setups/openers.js';

export * from './setups/public.js';

/** Opens a database, with SQLite in a worker. Works with or without `new`. */
export const SQLiteWorker: WorkerOpener<WorkerOptions> = /* @__PURE__ */ constructible((options = {}) =>
  openInWorker(options, workerBeside, wasmBeside),
);
