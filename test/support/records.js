const settled = request =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

/**
 * Runs `task` on the only object store of an IndexedDB database, and resolves once that has committed.
 * A database that does not exist gets the library's store.
 */
export async function withStore(database, task) {
  const request = indexedDB.open(database);
  request.onupgradeneeded = () => request.result.createObjectStore('records');
  const connection = await settled(request);
  try {
    const transaction = connection.transaction(connection.objectStoreNames, 'readwrite');
    const completed = new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error);
    });
    const store = transaction.objectStore(connection.objectStoreNames[0]);
    const [result] = await Promise.all([task(store), completed]);
    return result;
  } finally {
    connection.close();
  }
}

/** The `[key, value]` pairs of an IndexedDB database, read without the library. */
export function recordsOf(database) {
  return withStore(database, async store => {
    const [keys, values] = await Promise.all([settled(store.getAllKeys()), settled(store.getAll())]);
    return keys.map((key, index) => [key, values[index]]);
  });
}

/** The IndexedDB database in which the library keeps `name`. */
export function databaseOf(name) {
  return `sqlite-keep:${name}`;
}
