import type { Queries } from '../api/database.js';
import { explain, isOrdinary, orRefusal, readColumns, readObjects, type SchemaObject } from './catalog.js';
import { hasName, quote, TRANSIENT, tokens, unquote } from './sql-text.js';

export interface Broken extends SchemaObject {
  reason: Error;
}

export const mentions = ({ sql }: SchemaObject, name: string): boolean =>
  hasName(tokens(sql).map(unquote), name);

/** The views and triggers that do not compile, and anything that uses a dropped column. */
export async function findBroken(tx: Queries): Promise<Broken[]> {
  const broken: Broken[] = [];
  for (const object of await readObjects(tx)) {
    if (object.type !== 'view' && object.type !== 'trigger') continue;
    const reason = await orRefusal(compile(tx, object));
    if (reason instanceof Error) broken.push({ ...object, reason });
  }
  return broken;
}

/** Fails if anything but the table's own definition uses a column that is being dropped. */
export function refuseUseOfDropped({ type, name, sql }: SchemaObject): void {
  const dropped = tokens(sql).find(token => unquote(token).startsWith(TRANSIENT));
  if (dropped) throw new Error(`${type} ${name} uses the dropped column ${unquote(dropped)}`);
}

/** A trigger is compiled along with a statement that fires it. */
async function compile(tx: Queries, { type, table, sql }: SchemaObject) {
  const target = quote(table);
  if (type === 'view') return explain(tx, `SELECT * FROM ${target}`);
  const event = tokens(sql).find(token => /^(insert|update|delete)$/.test(token));
  if (event === 'insert') return explain(tx, `INSERT INTO ${target} DEFAULT VALUES`);
  if (event === 'delete') return explain(tx, `DELETE FROM ${target}`);
  const columns = (await readColumns(tx, table)).filter(isOrdinary);
  return explain(tx, `UPDATE ${target} SET ${columns.map(({ name }) => `${quote(name)} = 0`)}`);
}
