import type { Cells } from '../../protocol/cells.js';
import type { Result, Shape } from '../../protocol/messages.js';
import { RowCollector } from '../../sqlite/rows.js';
import type { Statement } from '../../sqlite/statement.js';

/** Takes the first rows of a large result, while the rest are still being read. */
export type SendPart = (part: Result) => void;

export const NO_RESULT: Result = { columns: [], pieces: [[]], changes: 0, lastInsertRowid: 0 };

/** Steps a bound statement, keeping the rows that the shape asks for. Only a read may stop early. */
export function collect(
  statement: Statement,
  shape: Shape | undefined,
  reading: boolean,
  sendPart?: SendPart,
): Result {
  let more = statement.step();
  if (shape === undefined || shape === 'query') {
    while (more) more = statement.step();
    return NO_RESULT;
  }
  const rows = new RowCollector(statement);
  if (shape === 'get' && more) {
    rows.add();
    if (!reading) while (statement.step());
  } else {
    for (; more; more = statement.step()) {
      if (rows.add()) sendPart?.(resultOf(statement, rows.pieces.splice(0)));
    }
  }
  return resultOf(statement, rows.finish());
}

export function resultOf({ columns }: Statement, pieces: Cells[]): Result {
  return { columns, pieces, changes: 0, lastInsertRowid: 0 };
}
