import type { SQLValue } from '../api/values.js';

/** Many values in a form that crosses to another thread as a few memory copies. */
export interface PackedCells {
  kinds: Uint8Array;
  /** A number's value, or a text's length. */
  numbers: Float64Array;
  text: string;
  others: SQLValue[];
}

/** A flat run of values: a plain array while that is cheaper. */
export type Cells = SQLValue[] | PackedCells;

const NUMBER = 0;
const TEXT = 1;
const OTHER = 2;

/** Longer texts gain nothing from being joined. */
export const SHORT_TEXT = 256;
/** Well below the longest string that engines allow. */
export const MOST_JOINED_TEXT = 2 ** 27;

export class CellWriter {
  #kinds = new Uint8Array(256);
  #numbers = new Float64Array(256);
  #count = 0;
  #text = '';
  readonly #others: SQLValue[] = [];

  push(value: SQLValue): void {
    if (typeof value === 'number') this.#add(NUMBER, value);
    else if (
      typeof value === 'string' &&
      value.length <= SHORT_TEXT &&
      this.#text.length < MOST_JOINED_TEXT
    ) {
      this.#text += value;
      this.#add(TEXT, value.length);
    } else this.pushOther(value);
  }

  pushOther(value: SQLValue): void {
    this.#others.push(value);
    this.#add(OTHER, 0);
  }

  /** For a writer that joins the texts itself, and passes them to `finish`. */
  pushTextLength(length: number): void {
    this.#add(TEXT, length);
  }

  finish(text: string = this.#text): PackedCells {
    return {
      kinds: this.#kinds.slice(0, this.#count),
      numbers: this.#numbers.slice(0, this.#count),
      text,
      others: this.#others,
    };
  }

  #add(kind: number, number: number): void {
    if (this.#count === this.#kinds.length) {
      const kinds = new Uint8Array(this.#count * 2);
      const numbers = new Float64Array(this.#count * 2);
      kinds.set(this.#kinds);
      numbers.set(this.#numbers);
      this.#kinds = kinds;
      this.#numbers = numbers;
    }
    this.#kinds[this.#count] = kind;
    this.#numbers[this.#count++] = number;
  }
}

export class CellReader {
  readonly count: number;
  readonly #cells: Cells;
  #index = 0;
  #textAt = 0;
  #otherAt = 0;

  constructor(cells: Cells) {
    this.#cells = cells;
    this.count = Array.isArray(cells) ? cells.length : cells.kinds.length;
  }

  next(): SQLValue {
    const cells = this.#cells;
    const index = this.#index++;
    if (Array.isArray(cells)) return cells[index];
    const kind = cells.kinds[index];
    if (kind === NUMBER) return cells.numbers[index];
    if (kind === OTHER) return cells.others[this.#otherAt++];
    const start = this.#textAt;
    this.#textAt += cells.numbers[index];
    return cells.text.substring(start, this.#textAt);
  }

  take(count: number): SQLValue[] {
    const values: SQLValue[] = [];
    for (let index = 0; index < count; index++) values.push(this.next());
    return values;
  }
}
