import { SQLiteError } from '../../api/sqlite-error.js';
import { messageOf } from '../../protocol/failure.js';
import type { Statements } from '../../protocol/messages.js';
import { Batch } from './batch.js';
import type { Session } from './session.js';

/** A transaction or savepoint that the library opened. */
interface Level {
  transaction: number;
  /** Its place among the savepoints; absent if it is the transaction itself. */
  depth?: number;
  readOnly: boolean;
}

const savepointName = (depth: number): string => `sqlite_keep_${depth}`;

/** The callback transactions and batches that are open, innermost last. */
export class Transactions {
  readonly #session: Session;
  readonly #levels: Level[] = [];
  /** The failure with which SQLite rolled the open levels back. */
  #ruinedBy: unknown;
  #queryOnlyBefore: number | undefined;

  constructor(session: Session) {
    this.#session = session;
  }

  begin(readOnly: boolean): void {
    const session = this.#session;
    const depth = session.inTransaction ? session.effects.depth : undefined;
    this.guard(() =>
      session.control(
        depth === undefined ? { action: 'begin' } : { action: 'savepoint', name: savepointName(depth) },
      ),
    );
    this.#levels.push({
      transaction: session.effects.transaction,
      depth,
      readOnly: readOnly || session.readOnly,
    });
    this.#applyLevel();
  }

  /** Ends the innermost level. If committing fails, it is rolled back. */
  finish(commit: boolean): void {
    const session = this.#session;
    const { depth, transaction } = this.#levels.at(-1) as Level;
    let committed = false;
    try {
      if (!commit) return;
      this.guard(() =>
        session.control(
          depth === undefined ? { action: 'commit' } : { action: 'release', name: savepointName(depth) },
        ),
      );
      committed = true;
    } finally {
      this.#levels.pop();
      this.#applyLevel();
      if (!committed && transaction === session.effects.transaction) {
        if (depth === undefined) session.rollback();
        else session.undoSavepoint(depth);
      }
    }
  }

  /** Runs work of the innermost level, unless SQLite has rolled that back: it would autocommit. */
  guard<T>(work: () => T): T {
    const level = this.#levels.at(-1);
    if (!level) return work();
    if (level.transaction !== this.#session.effects.transaction) {
      const cause = this.#ruinedBy;
      const reason = cause === undefined ? '' : ` after an earlier failure: ${messageOf(cause)}`;
      throw new SQLiteError('SQLITE_ABORT', `The transaction was rolled back${reason}`, {
        extendedCode: 'SQLITE_ABORT_ROLLBACK',
      });
    }
    try {
      return work();
    } catch (error) {
      this.#ruinedBy = error;
      throw error;
    }
  }

  /** Runs all of the statements or none. */
  batch(slices: Statements[]): void {
    this.begin(false);
    try {
      this.runAll(slices);
    } catch (error) {
      this.finish(false);
      throw error;
    }
    this.finish(true);
  }

  /** Runs statements in the innermost level, and returns how many rows they changed. */
  runAll(slices: Statements[], firstRow?: number): number {
    const batch = new Batch(this.#session, firstRow);
    for (const slice of slices) this.guard(() => batch.run(slice));
    return batch.changes;
  }

  #applyLevel(): void {
    const level = this.#levels.at(-1);
    // The VFS hears of a transaction's first write only, and an outer level may have made that.
    const [outermost] = this.#levels;
    const queryOnly = Boolean(level?.readOnly && !(outermost.readOnly && outermost.depth === undefined));
    const { connection } = this.#session;
    if (queryOnly) {
      this.#queryOnlyBefore ??= connection.rows('PRAGMA query_only')[0][0] as number;
      connection.rows('PRAGMA query_only = 1');
    } else if (this.#queryOnlyBefore !== undefined) {
      connection.rows(`PRAGMA query_only = ${this.#queryOnlyBefore}`);
      this.#queryOnlyBefore = undefined;
    }
    this.#session.managed = level !== undefined;
    this.#session.readOnly = level?.readOnly ?? false;
    if (!level) this.#ruinedBy = undefined;
  }
}
