import { check } from './check.js';
import { applyEdit, planEdits } from './edits.js';
import { fileSize, paddedRowCount } from './rows.js';
import { timed } from './timed.js';

export async function slowestEdit({ open, megabytes }) {
  const db = await open();
  const { edits, verify } = planEdits(10_000, megabytes);
  let slowest = 0;
  const { ms } = await timed(async () => {
    for (const change of edits) {
      const start = performance.now();
      await applyEdit(db, change);
      slowest = Math.max(slowest, performance.now() - start);
    }
  });
  await db.close();
  const reopened = await open();
  await verify(reopened);
  await reopened.close();
  return { ms: ms / edits.length, slowest };
}

/** Reads every page, makes some edits, and leaves the database open for the driver to weigh. */
export async function useAndRest({ open, megabytes }) {
  const db = await open();
  globalThis.resting = db;
  const count = paddedRowCount(megabytes);
  check('the row count', await db.get`SELECT count(note) AS count FROM items`, { count });
  const { edits, verify } = planEdits(100, megabytes);
  for (const change of edits) await applyEdit(db, change);
  await verify(db);
  return fileSize(db);
}

/** Paths of the scripts that this page has loaded for its own thread. */
export function pageScripts() {
  const scripts = performance.getEntriesByType('resource').filter(entry => entry.initiatorType === 'script');
  return scripts.map(({ name }) => new URL(name).pathname);
}
