import { get, promisifyRequest, type UseStore } from 'idb-keyval';
import { deadline, withDeadline } from '../../protocol/deadline.js';
import { busyError } from '../locks/lease.js';
import type { StorageSettings } from '../storage.js';
import { storageError, unavailableError } from './errors.js';
import { checkHead, databaseName, HEAD, type Head, STORE, type Tombstone } from './format.js';

/** A browser that takes longer than this to start an operation is taken to be stuck. */
const LEAST_PATIENCE_MS = 5000;

/** One IndexedDB transaction. Its first request, already made, reads the head. */
export interface Transaction {
  store: IDBObjectStore;
  /** For idb-keyval's functions. */
  use: UseStore;
  head: Promise<Head | Tombstone | undefined>;
  /** The connection is the one of the last transaction, so site data was not cleared in between. */
  continuous: boolean;
}

export function openDatabase(
  name: string,
  patience: number,
  upgrade: (request: IDBOpenDBRequest) => void,
): Promise<IDBDatabase> {
  const request = indexedDB.open(name);
  request.onupgradeneeded = () => upgrade(request);
  const opened = promisifyRequest(request);
  return withDeadline(opened, Math.max(patience, LEAST_PATIENCE_MS * 2), () => {
    opened.then(late => late.close()).catch(() => {});
    return new Error('it did not answer the request to open the database');
  });
}

/** Does not wait for a connection that is in the way. */
export function deleteDatabase(name: string): Promise<void> {
  return new Promise(resolve => {
    const request = indexedDB.deleteDatabase(name);
    const finish = (): void => {
      cancel();
      resolve();
    };
    const cancel = deadline(LEAST_PATIENCE_MS, finish);
    Object.assign(request, { onsuccess: finish, onblocked: finish, onerror: finish });
  });
}

/** The object store of one database, over a connection that is reopened when it dies. */
export class Store {
  readonly #settings: StorageSettings;
  #database: IDBDatabase | undefined;

  constructor(settings: StorageSettings) {
    this.#settings = settings;
  }

  /** A write counts only once its transaction is complete; when `work` fails, nothing is written. */
  async transact<T>(mode: IDBTransactionMode, work: (transaction: Transaction) => Promise<T>): Promise<T> {
    let transaction = this.#tryBegin(mode);
    const continuous = transaction !== undefined;
    try {
      transaction ??= this.#begin(await this.connect(), mode);
      return await this.#run(transaction, continuous, work);
    } catch (cause) {
      const error = storageError(transaction?.error ?? cause);
      if (error.code === 'STORAGE_FAILED') this.close();
      throw error;
    }
  }

  async connect(): Promise<IDBDatabase> {
    const { name, busyTimeout } = this.#settings;
    try {
      const database = await openDatabase(databaseName(name), busyTimeout, ({ result }) => {
        result.createObjectStore(STORE);
      });
      database.onversionchange = () => database.close();
      this.close();
      this.#database = database;
      return database;
    } catch (error) {
      throw unavailableError(error);
    }
  }

  close(): void {
    this.#database?.close();
    this.#database = undefined;
  }

  #begin(database: IDBDatabase, mode: IDBTransactionMode): IDBTransaction {
    const durability = this.#settings.durability === 'strict' ? 'strict' : 'relaxed';
    return database.transaction(STORE, mode, { durability });
  }

  #tryBegin(mode: IDBTransactionMode): IDBTransaction | undefined {
    try {
      return this.#database && this.#begin(this.#database, mode);
    } catch {
      return undefined;
    }
  }

  #run<T>(
    transaction: IDBTransaction,
    continuous: boolean,
    work: (transaction: Transaction) => Promise<T>,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      let failure: unknown;
      const abort = (error: unknown): void => {
        failure ??= error;
        try {
          transaction.abort();
          // A transaction that never started may never report its abort either.
          reject(failure);
        } catch {
          // It is ending already, and its event tells how.
          if (transaction.mode === 'readonly' || ended) reject(failure);
        }
      };
      let ended = false;
      const store = transaction.objectStore(STORE);
      const use: UseStore = async (_mode, callback) => callback(store);
      // A frozen tab in the middle of a transaction holds up all others.
      const started = deadline(Math.max(this.#settings.busyTimeout, LEAST_PATIENCE_MS), () =>
        abort(busyError()),
      );
      const head = get(HEAD, use).finally(started).then(checkHead);
      head.catch(abort);
      const result = work({ store, use, head, continuous });
      result.then(transaction.mode === 'readonly' ? resolve : undefined, abort);
      transaction.oncomplete = () => {
        ended = true;
        resolve(result);
      };
      transaction.onabort = () => {
        ended = true;
        started();
        reject(transaction.error ?? failure);
      };
    });
  }
}
