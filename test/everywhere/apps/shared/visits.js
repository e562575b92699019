/** Stores one more visit through `open`. Resolves to how many are stored, or to what went wrong. */
export async function countVisit(open, options) {
  try {
    const db = await open(options);
    await db.query`CREATE TABLE IF NOT EXISTS visits (at TEXT)`;
    await db.query`INSERT INTO visits VALUES (${new Date()})`;
    const { count } = await db.get`SELECT count(*) AS count FROM visits`;
    await db.close();
    return count;
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

/** Counts a visit in both modes, and shows the result where the test reads it. */
export async function report({ init, SQLiteWorker }, options) {
  document.title = JSON.stringify({
    init: await countVisit(init, { name: `init ${location.pathname}`, ...options }),
    worker: await countVisit(SQLiteWorker, { name: `worker ${location.pathname}`, ...options }),
  });
}
