import { check, checkInserted } from './check.js';
import { createTable, insertOne, makeRows } from './rows.js';
import { timed } from './timed.js';

const INSERTS = 1000;
const OTHER_TABLES = Array.from({ length: 100 }, (_, index) => `other_${index}`);

/** This tab's handle, kept between steps. */
let db;

export async function createTables({ open }) {
  db = await open();
  await createTable(db);
  await db.execute(OTHER_TABLES.map(table => `CREATE TABLE ${table} (value)`).join(';'));
}

export async function openIdle({ open }) {
  db = await open();
  await checkInserted(db, 0);
}

export async function timeWrites({ watching }) {
  const watchers = watching ? OTHER_TABLES.map(watchTable) : [];
  await Promise.all(watchers.map(watcher => watcher.next()));
  const rows = makeRows(INSERTS);
  const { ms } = await timed(async () => {
    for (const row of rows) await insertOne(db, row);
  });
  await checkWrites();
  // A watcher that had stopped would have cost nothing.
  for (const [index, watcher] of watchers.entries()) {
    await db.query`INSERT INTO ${db.sql.id(OTHER_TABLES[index])} VALUES (${index})`;
    check('a watcher', (await watcher.next()).value, [{ value: index }]);
  }
  return { ms };
}

export function checkWrites() {
  return checkInserted(db, INSERTS);
}

function watchTable(table) {
  return db.watch`SELECT value FROM ${db.sql.id(table)}`[Symbol.asyncIterator]();
}
