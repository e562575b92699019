export const ROW_COUNT = 100_000;
export const CATEGORIES = 100;
export const MEGABYTE = 1_000_000;
/** Four padded rows fill a 4 KiB page. */
const PADDED_ROW_BYTES = 1024;

export function createTable(db) {
  return db.query`CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT, category INTEGER, score REAL, note TEXT)`;
}

/** Every tenth name is not ASCII, so that no library gets by on a path for ASCII alone. */
export function makeRow(id) {
  return {
    id,
    name: `${id % 10 ? 'Item' : 'Café'} ${id}`,
    category: id % CATEGORIES,
    score: id + 0.25,
    note: `A short note on item number ${id}`,
  };
}

export function makeRows(count) {
  return Array.from({ length: count }, (_, index) => makeRow(index + 1));
}

export function insertOne(db, { id, name, category, score, note }) {
  return db.query`INSERT INTO items VALUES (${id}, ${name}, ${category}, ${score}, ${note})`;
}

/** `count` ids from 1 to `highest`, far apart and the same on every run. */
export function scatteredIds(count, highest) {
  return Array.from({ length: count }, (_, index) => 1 + (((index + 1) * 1_299_709) % highest));
}

export function paddedRowCount(megabytes) {
  return Math.round((megabytes * MEGABYTE) / PADDED_ROW_BYTES);
}

/** Grows the file to about `megabytes`, with random notes so that storage cannot compress them away. */
export async function insertPaddedRows(db, megabytes) {
  const count = paddedRowCount(megabytes);
  for (let first = 1; first <= count; first += 10_000) {
    await db.query`
      INSERT INTO items
      WITH RECURSIVE ids (id) AS (SELECT ${first} UNION ALL SELECT id + 1 FROM ids WHERE id < ${Math.min(first + 9_999, count)})
      SELECT id, 'Item ' || id, id % ${CATEGORIES}, id + 0.25, hex(randomblob(480)) FROM ids`;
  }
}

export async function fileSize(db) {
  const { page_count: pages } = (await db.all`PRAGMA page_count`)[0];
  const { page_size: pageSize } = (await db.all`PRAGMA page_size`)[0];
  return pages * pageSize;
}
