import type { Database } from '../api/database.js';
import type { Options } from '../api/options.js';
import { openInThread } from './browser.js';
import { start } from './browser-host.js';

// A script run by importScripts is not told its own URL, but a stack shows it.
const script = new Error().stack?.match(/([a-z-]+:\/\/[^\s()]+?):\d+:\d+/)?.[1];

export function init(options: Options = {}): Promise<Database> {
  return openInThread(
    options,
    () => start,
    () => new URL('sql-wasm.wasm', script ?? location.href).href,
  );
}
