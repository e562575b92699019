import type { SQLValue } from '../api/values.js';
import { CellWriter } from '../protocol/cells.js';
import type { Statements } from '../protocol/messages.js';

/** Collects many statements in the form that crosses to a worker fastest. */
export class StatementWriter {
  count = 0;
  readonly #runs: Statements['runs'] = [];
  readonly #cells = new CellWriter();

  add(text: string, values: readonly SQLValue[]): void {
    const last = this.#runs[this.#runs.length - 1];
    if (last?.text === text && last.width === values.length) last.count++;
    else this.#runs.push({ text, width: values.length, count: 1 });
    for (const value of values) this.#cells.push(value);
    this.count++;
  }

  finish(): Statements {
    return { runs: this.#runs, cells: this.#cells.finish() };
  }
}
