import type { Result, Shape } from '../../protocol/messages.js';
import { RowCollector } from '../../sqlite/rows.js';
import type { Statement } from '../../sqlite/statement.js';

export const NO_RESULT: Result = { columns: [], cells: [], changes: 0, lastInsertRowid: 0 };

/** Steps a bound statement, keeping the rows that the shape asks for. Only a read may stop early. */
export function collect(statement: Statement, shape: Shape | undefined, reading: boolean): Result {
  let more = statement.step();
  if (shape === undefined || shape === 'query') {
    while (more) more = statement.step();
    return NO_RESULT;
  }
  const rows = new RowCollector(statement);
  if (shape === 'get' && more) {
    rows.add();
    if (!reading) while (statement.step());
  } else for (; more; more = statement.step()) rows.add();
  return resultOf(statement, rows);
}

export function resultOf(statement: Statement, rows: RowCollector): Result {
  return { columns: statement.columns, cells: rows.finish(), changes: 0, lastInsertRowid: 0 };
}
