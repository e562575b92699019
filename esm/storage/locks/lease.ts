import { SQLiteError } from '../../api/sqlite-error.js';
import type { Wait } from '../storage.js';
import { lock, type Unlock } from './mutex.js';

type Hint<News> = { kind: 'wanted' | 'destroyed' } | { kind: 'saved'; news: News };

export interface LeaseListener<News> {
  wanted(): void;
  saved(news: News): void;
  destroyed(): void;
}

/** The lock may pass to someone who has not heard the last request. */
const ASK_AGAIN_MS = 25;

export function busyError(): SQLiteError {
  return new SQLiteError(
    'SQLITE_BUSY',
    'Another connection kept the database locked for longer than busyTimeout',
  );
}

/** The right to write, among the tabs and workers of an origin, and the hints that they send each other. */
export class Lease<News = undefined> {
  readonly #name: string;
  readonly #channel: BroadcastChannel | undefined;
  #unlock: Unlock | undefined;
  #progressAt = 0;

  constructor(name: string, listener: LeaseListener<News>) {
    this.#name = name;
    if (typeof BroadcastChannel === 'undefined') return;
    this.#channel = new BroadcastChannel(name);
    this.#channel.onmessage = ({ data: hint }: MessageEvent<Hint<News>>) => {
      if (hint.kind === 'saved') {
        this.#progressAt = performance.now();
        listener.saved(hint.news);
      } else if (hint.kind === 'destroyed') listener.destroyed();
      else if (this.held) listener.wanted();
    };
  }

  get held(): boolean {
    return this.#unlock !== undefined;
  }

  async acquire({ timeout, signal }: Wait): Promise<void> {
    signal?.throwIfAborted();
    const waiting = new AbortController();
    const cancel = (): void => waiting.abort(signal?.reason);
    signal?.addEventListener('abort', cancel);
    this.#progressAt = performance.now();
    let overdue = false;
    const timer = setInterval(() => {
      // One more round after the deadline: if this thread was blocked, the grant may be next in line.
      const late = performance.now() - this.#progressAt >= timeout;
      if (late && overdue) waiting.abort(busyError());
      else this.announce({ kind: 'wanted' });
      overdue = late;
    }, ASK_AGAIN_MS);
    try {
      const granted = lock(this.#name, waiting.signal);
      this.announce({ kind: 'wanted' });
      this.#unlock = await granted;
    } catch (error) {
      throw waiting.signal.aborted ? waiting.signal.reason : error;
    } finally {
      clearInterval(timer);
      signal?.removeEventListener('abort', cancel);
    }
  }

  release(): void {
    this.#unlock?.();
    this.#unlock = undefined;
  }

  announce(hint: Hint<News>): void {
    this.#channel?.postMessage(hint);
  }

  close(): void {
    this.release();
    this.#channel?.close();
  }
}
