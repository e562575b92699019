import { del, get, type UseStore } from 'idb-keyval';
import { isBytes, viewBytes } from '../../protocol/values.js';
import { damagedError, storageError } from './errors.js';
import { openDatabase } from './store.js';

/** Where sqlite-worker 0.9 keeps its file, in the IndexedDB database that has the plain name. */
const STORE = 'sqlite';
const KEY = 'buffer';

/** Runs `work` if sqlite-worker's store exists. It never creates the database, which is not ours. */
async function withStore<T>(name: string, work: (use: UseStore) => Promise<T>): Promise<T | undefined> {
  let absent = false;
  let database: IDBDatabase | undefined;
  try {
    const listed = await indexedDB.databases?.();
    if (listed?.every(entry => entry.name !== name)) return undefined;
    const opened = await openDatabase(name, 0, request => {
      absent = true;
      request.transaction?.abort();
    });
    database = opened;
    if (!opened.objectStoreNames.contains(STORE)) return undefined;
    return await work(async (mode, callback) => callback(opened.transaction(STORE, mode).objectStore(STORE)));
  } catch (error) {
    if (absent) return undefined;
    throw storageError(error);
  } finally {
    database?.close();
  }
}

export async function readInherited(name: string): Promise<Uint8Array | undefined> {
  const record = await withStore(name, use => get<unknown>(KEY, use));
  if (record === undefined) return undefined;
  if (!isBytes(record)) throw damagedError('the record of sqlite-worker holds no bytes');
  return viewBytes(record);
}

/** The emptied database stays: sqlite-worker never closes it, and a blocked deletion holds up every open. */
export async function deleteInherited(name: string): Promise<void> {
  await withStore(name, use => del(KEY, use));
}
