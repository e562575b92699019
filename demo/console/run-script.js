import { statements } from './syntax.js';

// A query can yield rows for ever; reading stops before they exhaust the tab's memory.
const MOST_VALUES = 5_000_000;
const MOST_BYTES = 256_000_000;

const BEFORE = '/* console */ SELECT * FROM (\n';
const AFTER = '\n)';

/** For the trace: a statement as it was typed, or nothing for one that only looked up column names. */
export function asTyped(text) {
  if (!text.startsWith(BEFORE)) return text;
  return text.endsWith(AFTER) ? text.slice(BEFORE.length, -AFTER.length) : '';
}

/** Runs the statements in order, and resolves to the last one's rows and the changes made by all. */
export async function runScript(db, script, { signal, onProgress, onRollback }) {
  let result = { columns: [], rows: [] };
  let changes = 0;
  let began = false;
  try {
    for (const { text, verb } of statements(script)) {
      began ||= verb === 'BEGIN' || verb === 'SAVEPOINT';
      result = await runStatement(db.withSignal(signal), text, verb, onProgress);
      changes += result.changes ?? 0;
    }
    return { ...result, changes };
  } finally {
    // An open transaction would lock the list and every other tab out. ROLLBACK fails if there is none.
    if (began) await db.execute('ROLLBACK').then(onRollback, () => {});
  }
}

/** A query is streamed, so that the page stays responsive; anything else goes to `execute`. */
async function runStatement({ execute, stream }, text, verb, onProgress) {
  if (!['SELECT', 'VALUES', 'WITH'].includes(verb)) return execute(text);

  // Streamed rows are objects. As a subquery, columns of the same name get distinct ones: Name, Name:1.
  const query = BEFORE + text + AFTER;
  const header = await execute(`${query} LIMIT 0`).catch(() => null);
  // Either WITH led to a write, or there is a mistake, which SQLite now reports in the user's own terms.
  if (!header) return execute(text);

  const { columns } = header;
  const rows = [];
  let bytes = 0;
  for await (const batch of stream([query])) {
    for (const row of batch) {
      if (rows.length * columns.length >= MOST_VALUES || bytes >= MOST_BYTES)
        return { columns, rows, cut: true };
      const values = columns.map(column => row[column]);
      for (const value of values) bytes += value?.length ?? 0;
      rows.push(values);
    }
    onProgress(rows.length);
  }
  return { columns, rows };
}
