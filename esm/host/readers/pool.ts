import { SQLiteError } from '../../api/sqlite-error.js';
import { closedError, fromFailure } from '../../protocol/failure.js';
import type { Result, RunCall, Settings } from '../../protocol/messages.js';
import type { Snapshot } from '../../storage/storage.js';
import type { Caller } from '../caller.js';
import { idleTimer, type Timer } from '../platform/platform.js';
import type { CodeDefinition } from '../session/definitions.js';
import type { Session } from '../session/session.js';
import { RemoteReader } from './remote-reader.js';

/** A read that has run for this long is slow, and not worth waiting for. */
const SLOW_MS = 25;
/** Readers beyond the `readers` option, started for reads that may be cancelled. */
const MOST_SPARES = 3;
const SPARE_LIFETIME_MS = 10_000;

/** The reader workers of a handle. They keep slow reads off the writer, and can be ended to stop one. */
export class ReaderPool {
  readonly #session: Session;
  readonly #caller: Caller;
  readonly #settings: Settings;
  readonly #size: number;
  readonly #readers = new Set<RemoteReader>();
  readonly #running = new Set<Promise<unknown>>();
  readonly #definitions = new Map<string, CodeDefinition>();
  #definitionCount = 0;
  #started = 0;
  #onChange: (() => void) | undefined;
  #retiring: Timer | undefined;

  constructor(session: Session, caller: Caller, settings: Settings) {
    this.#session = session;
    this.#caller = caller;
    this.#settings = settings;
    this.#size = settings.readers ?? 0;
  }

  /** Starts the readers that the option asks for. */
  async fill(): Promise<void> {
    await Promise.all(Array.from({ length: this.#size - this.#readers.size }, () => this.#start().started));
  }

  define(definition: CodeDefinition): void {
    const key = `${definition.arity} ${definition.name.toLowerCase()}`;
    this.#definitions.delete(key);
    this.#definitions.set(key, definition);
    this.#definitionCount++;
  }

  get free(): RemoteReader | undefined {
    return [...this.#readers].find(({ ready, busySince }) => ready && busySince === undefined);
  }

  /**
   * With no reader free: a promise after which to look again, or nothing if the writer should take the
   * read. One that may be cancelled never goes to the writer.
   */
  wait(signal: AbortSignal | undefined, since: number): Promise<void> | undefined {
    const now = performance.now();
    const hopeful = [...this.#readers].some(
      ({ busySince }) => busySince === undefined || now - busySince < SLOW_MS,
    );
    let starting: Promise<unknown> | undefined;
    if (!hopeful) {
      if (this.#readers.size < this.#size + (signal ? MOST_SPARES : 0)) starting = this.#start().started;
      else if (!signal) return undefined;
      else if (now - since > this.#settings.busyTimeout) {
        throw new SQLiteError('SQLITE_BUSY', 'Every reader stayed busy for longer than busyTimeout');
      }
    }
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      this.#onChange = resolve;
      if (starting) starting.catch(reject);
      else setTimeout(resolve, SLOW_MS);
    });
  }

  /** Releases the snapshot when the read ends. */
  read(
    reader: RemoteReader,
    call: RunCall,
    snapshot: Snapshot,
    signal: AbortSignal | undefined,
  ): Promise<Result> {
    const running = this.#read(reader, call, snapshot, signal);
    const forget = (): boolean => this.#running.delete(running);
    this.#running.add(running);
    running.then(forget, forget);
    return running;
  }

  failed(id: number, error: unknown): void {
    for (const reader of this.#readers) if (reader.id === id) this.#end(reader, error);
  }

  /** Lets the running reads finish, and stops those that outlast `busyTimeout`. */
  async drain(reason: unknown): Promise<void> {
    if (this.#running.size === 0) return;
    const timer = setTimeout(() => {
      for (const reader of this.#readers) if (reader.busySince !== undefined) this.#end(reader, reason);
    }, this.#settings.busyTimeout);
    await Promise.allSettled(this.#running);
    clearTimeout(timer);
  }

  stop(): void {
    clearTimeout(this.#retiring);
    for (const reader of this.#readers) this.#end(reader, closedError());
  }

  async #read(
    reader: RemoteReader,
    call: RunCall,
    snapshot: Snapshot,
    signal: AbortSignal | undefined,
  ): Promise<Result> {
    const session = this.#session;
    const { generation, profile } = session;
    const cancel = (): void => this.#end(reader, signal?.reason);
    const lastInsertRowid = session.connection.lastInsertRowid();
    const { sent } = reader;
    const setup = JSON.stringify([this.#definitionCount, ...profile.pragmas.values()]);
    reader.busySince = performance.now();
    signal?.addEventListener('abort', cancel);
    try {
      signal?.throwIfAborted();
      const {
        result,
        failure,
        ms = 0,
      } = await reader.read({
        call,
        snapshot: snapshot.share(sent.snapshot),
        replaced: generation !== sent.generation,
        setup:
          setup === sent.setup
            ? undefined
            : { definitions: [...this.#definitions.values()], pragmas: profile.pragmas },
      });
      reader.sent = { snapshot, generation, setup };
      session.trace?.({ sql: call.text, values: [...call.values.values()], ms });
      if (failure) throw fromFailure(failure);
      return { ...(result as Result), lastInsertRowid };
    } finally {
      signal?.removeEventListener('abort', cancel);
      snapshot.release();
      reader.busySince = undefined;
      this.#onChange?.();
      this.#retireSparesLater();
    }
  }

  #start(): RemoteReader {
    const reader = new RemoteReader(++this.#started, this.#caller, this.#settings);
    this.#readers.add(reader);
    reader.started.then(
      () => this.#onChange?.(),
      error => this.#end(reader, error),
    );
    return reader;
  }

  #end(reader: RemoteReader, reason: unknown): void {
    this.#readers.delete(reader);
    reader.end(reason);
  }

  #retireSparesLater(): void {
    clearTimeout(this.#retiring);
    if (this.#readers.size <= this.#size) return;
    this.#retiring = idleTimer(() => {
      for (let spare = this.free; spare && this.#readers.size > this.#size; spare = this.free) {
        this.#end(spare, closedError());
      }
    }, SPARE_LIFETIME_MS);
  }
}
