import type { StartHost } from '../protocol/messages.js';
import type { Connect } from './link.js';

/** A host in the caller's own thread: the same messages, handed over without a copy. */
export function inThread(loadHost: () => StartHost | Promise<StartHost>): Connect {
  return async receive => ({ post: (await loadHost())(receive), close() {} });
}
