import type { Database } from './api/database.js';
import type { Options, WorkerOptions } from './api/options.js';
import { openDatabase } from './client/open.js';
import { startHost } from './host/host.js';
import { nodePlatform } from './host/platform/node.js';
import { wasmBeside as wasm } from './setups/beside.js';
import { constructible, type WorkerOpener } from './setups/openers.js';
import { inThread } from './transport/in-thread.js';
import { nodeRuntime as runtime } from './transport/node-runtime.js';
import { nodeWorkers } from './transport/node-worker.js';
import { inWorker } from './transport/thread.js';

export * from './setups/public.js';

/** Opens a database, with SQLite in the calling thread. */
export function init(options: Options = {}): Promise<Database> {
  return openDatabase(
    { runtime, connect: inThread(() => post => startHost(nodePlatform, post)), wasm },
    options,
  );
}

/** Opens a database, with SQLite in a worker thread. Works with or without `new`. */
export const SQLiteWorker: WorkerOpener<WorkerOptions> = /* @__PURE__ */ constructible((options = {}) => {
  const workers = nodeWorkers(Object(options), new URL('./node-worker.js', import.meta.url).href);
  return openDatabase({ runtime, connect: inWorker(workers), wasm }, options);
});
