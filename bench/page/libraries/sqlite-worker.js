import { SQLiteWorker } from '../../node_modules/sqlite-worker/dist/index.js';
import { insertOne } from '../rows.js';

export async function open(name) {
  // The long timeout keeps its timed saves, each a copy of the whole file, out of what is measured.
  const db = await SQLiteWorker({ name, dist: '/bench/node_modules/sqlite-worker/dist', timeout: 600_000 });
  let closed;
  return {
    ...db,
    storesOnClose: true,
    close: () => (closed ??= db.close()),
    // Its own transaction() waits for each statement before it sends the next, which is slower.
    insertAll: rows =>
      Promise.all([db.query`BEGIN`, ...rows.map(row => insertOne(db, row)), db.query`COMMIT`]),
  };
}
