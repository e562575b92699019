import type { Queries } from '../api/database.js';
import { readTable } from './catalog.js';

// Holds the version, and the renames that the columns alone do not show to be done. Made on first use.
const RECORDS = '_sqlite_keep';

export type Records = Map<string, number>;

export async function readRecords(tx: Queries): Promise<Records> {
  if (!(await readTable(tx, RECORDS))) return new Map();
  const { rows } = await tx.execute<[string, unknown]>(`SELECT key, value FROM main.${RECORDS}`);
  return new Map(rows.map(([key, value]) => [key, Number(value)]));
}

export async function writeRecord(tx: Queries, key: string, value: number): Promise<void> {
  await tx.execute(`CREATE TABLE IF NOT EXISTS ${RECORDS} (key TEXT PRIMARY KEY, value) WITHOUT ROWID`);
  await tx.execute(`REPLACE INTO ${RECORDS} VALUES (?, ?)`, [key, value]);
}
