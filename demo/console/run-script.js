import { statements } from './syntax.js';

/** The rows of a query that are read at once. The rest stay in the worker until their page is shown. */
const FIRST_ROWS = 1000;

const BEFORE = '/* typed */ SELECT * FROM (\n';
const AFTER = `\n) LIMIT ${FIRST_ROWS}`;

/** For the trace: a query as it was typed. */
export const asTyped = text => (text.startsWith(BEFORE) ? text.slice(BEFORE.length, -AFTER.length) : text);

/**
 * Runs the statements in order. Resolves to the last one's `columns` and `rows`, and the `changes` of all.
 * If there may be more rows, `rest` counts and reads them.
 */
export async function runScript(db, script, { signal, onRollback }) {
  let result = { columns: [], rows: [] };
  let changes = 0;
  let began = false;
  try {
    for (const { text, verb } of statements(script)) {
      began ||= verb === 'BEGIN' || verb === 'SAVEPOINT';
      result = await runStatement(db, text, verb, signal);
      changes += result.changes;
    }
    return { ...result, changes };
  } finally {
    // An open transaction would lock the list and every other tab out. ROLLBACK fails if there is none.
    if (began) await db.execute('ROLLBACK').then(onRollback, () => {});
  }
}

async function runStatement({ withSignal }, text, verb, signal) {
  const { execute } = withSignal(signal);
  if (!['SELECT', 'VALUES', 'WITH'].includes(verb)) return execute(text);

  const first = await execute(BEFORE + text + AFTER).catch(() => null);
  // Either WITH led to a write, or there is a mistake, which SQLite now reports in the user's own terms.
  if (!first) return execute(text);
  if (first.rows.length < FIRST_ROWS) return first;

  const read = async (signal, ...query) => (await withSignal(signal).execute(...query)).rows;
  const rest = {
    count: async signal => (await read(signal, `SELECT count(*) FROM (\n${text}\n)`))[0][0],
    rows: (signal, offset, limit) =>
      read(signal, `SELECT * FROM (\n${text}\n) LIMIT ? OFFSET ?`, [limit, offset]),
  };
  return { ...first, rest };
}
