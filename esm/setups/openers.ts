import type { Database } from '../api/database.js';

/** Opens a database in the calling thread. */
export type Init<O> = (options?: O) => Promise<Database>;

/** Opens a database in a worker. */
export interface WorkerOpener<O> {
  /** Opens a database in a worker. */
  (options?: O): Promise<Database>;
  /** The same; `new` changes nothing. */
  new (options?: O): Promise<Database>;
}

/** Lets a function be called with `new` too, as `sqlite-worker` did. */
export function constructible<O>(open: Init<O>): WorkerOpener<O> {
  return function construct(options?: O): Promise<Database> {
    return open(options);
  } as WorkerOpener<O>;
}
