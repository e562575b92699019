import type { SQLValue } from '../api/values.js';
import { CellReader } from '../protocol/cells.js';
import type { Result } from '../protocol/messages.js';

const blanks = new WeakMap<string[], Record<string, SQLValue>>();

export function toObjects<T>({ columns, cells }: Result): T[] {
  const reader = new CellReader(cells);
  const rows: T[] = [];
  // Copying a blank row gives all rows one shape, and keeps a column named __proto__ a plain property.
  let blank = blanks.get(columns);
  if (!blank) {
    blank = Object.fromEntries(columns.map(column => [column, null]));
    blanks.set(columns, blank);
  }
  for (let left = reader.count; left > 0; left -= columns.length) {
    const row = { ...blank };
    for (let index = 0; index < columns.length; index++) row[columns[index]] = reader.next();
    rows.push(row as T);
  }
  return rows;
}

export function toArrays<T>({ columns, cells }: Result): T[] {
  const reader = new CellReader(cells);
  const rows: T[] = [];
  for (let left = reader.count; left > 0; left -= columns.length) rows.push(reader.take(columns.length) as T);
  return rows;
}
