import { type Pack, unpack } from '../../protocol/cells.js';
import type { Statements } from '../../protocol/messages.js';
import { PackBinder } from '../../sqlite/pack-binder.js';
import { reworded, withoutValues } from './errors.js';
import type { Session } from './session.js';

/** Runs many statements inside a transaction, which the caller rolls back if one fails. */
export class Batch {
  changes = 0;
  readonly #session: Session;
  readonly #firstRow: number | undefined;
  #done = 0;

  /** With `firstRow` the statements are rows of `insert`, and an error names them so. */
  constructor(session: Session, firstRow: number | undefined) {
    this.#session = session;
    this.#firstRow = firstRow;
  }

  run({ runs, cells }: Statements): void {
    try {
      if (runs.length === 1 && !Array.isArray(cells) && this.#repeat(runs[0], cells)) return;
      const values = unpack(cells);
      let at = 0;
      for (const { text, width, count } of runs) {
        for (let left = count; left > 0; left--, at += width) {
          this.changes += this.#session.run(text, values.slice(at, at + width), undefined).changes;
          this.#done++;
        }
      }
    } catch (error) {
      const index = (this.#firstRow ?? 0) + this.#done;
      const where =
        this.#firstRow === undefined
          ? `statement ${index + 1} of the batch`
          : `row ${index + 1}, at index ${index}`;
      throw reworded(error, { message: message => `${message} (${where})` });
    }
  }

  /** A write that the session has run before needs none of its checks again. False for anything else. */
  #repeat({ text, width, count }: Statements['runs'][number], pack: Pack): boolean {
    const session = this.#session;
    const { connection } = session;
    const statement = connection.cached(text);
    const plan = statement && session.planner.known(statement);
    if (!plan?.writing || statement?.parameterCount !== width || session.trace) return false;
    const binder = new PackBinder(statement, pack);
    let row = 0;
    let changes = 0;
    try {
      try {
        for (; row < count; row++) {
          binder.bindNext();
          while (statement.step());
          changes += connection.changes;
        }
      } finally {
        this.#done += row;
        binder.free();
      }
    } catch (error) {
      session.afterFailure();
      throw reworded(withoutValues(error, unpack(pack).slice(row * width, (row + 1) * width)), { sql: text });
    }
    if (changes > 0 || plan.hasTriggers) session.effects.add(plan);
    this.changes += changes;
    return true;
  }
}
