import { SQLiteError } from '../api/sqlite-error.js';
import { messageOf } from '../protocol/failure.js';
import type { StartHost } from '../protocol/messages.js';

/** Only `init` needs SQLite in this thread, so a page that uses `SQLiteWorker` never downloads it twice. */
export async function loadHost(): Promise<StartHost> {
  try {
    return (await import('./browser-host.js')).start;
  } catch (cause) {
    throw new SQLiteError(
      'LOAD_FAILED',
      `Could not load host.js, beside ${import.meta.url}: ${messageOf(cause)}. ` +
        "Where import() is not allowed, as in a service worker, use 'sqlite-keep/init' or dist/sw.js",
      { cause },
    );
  }
}
