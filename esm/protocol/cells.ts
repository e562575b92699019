import type { SQLValue } from '../api/values.js';

/** Values in a form that crosses to another thread with few copies. Both arrays share one buffer. */
interface Pack {
  kinds: Uint8Array<ArrayBuffer>;
  /** A number's value, or a text's length. */
  numbers: Float64Array;
  text: string;
}

/** Packs are filled one after another, since growing one would copy it again and again. */
export interface PackedCells {
  count: number;
  packs: Pack[];
  others: SQLValue[];
}

/** A flat run of values: a plain array while that is cheaper. */
export type Cells = SQLValue[] | PackedCells;

const NUMBER = 0;
const TEXT = 1;
const OTHER = 2;

/** Longer texts gain nothing from being joined. */
export const SHORT_TEXT = 256;

export class CellWriter {
  readonly #cells: PackedCells = { count: 0, packs: [], others: [] };
  readonly #texts: string[] = [];
  readonly #takeText: () => string;
  #pack: Pack | undefined;
  #filled = 0;

  /** A writer that joins the texts itself passes `takeText`, which gives those since its last call. */
  constructor(takeText = (): string => this.#texts.splice(0).join('')) {
    this.#takeText = takeText;
  }

  push(value: SQLValue): void {
    if (typeof value === 'number') this.#add(NUMBER, value);
    else if (typeof value === 'string' && value.length <= SHORT_TEXT) {
      this.#texts.push(value);
      this.#add(TEXT, value.length);
    } else this.pushOther(value);
  }

  pushOther(value: SQLValue): void {
    this.#cells.others.push(value);
    this.#add(OTHER, 0);
  }

  pushTextLength(length: number): void {
    this.#add(TEXT, length);
  }

  /** Ends the current pack. */
  finish(): PackedCells {
    if (this.#pack) this.#pack.text = this.#takeText();
    this.#pack = undefined;
    this.#filled = 0;
    return this.#cells;
  }

  #add(kind: number, number: number): void {
    const cells = this.#cells;
    let pack = this.#pack;
    if (!pack) {
      const size = 256 << Math.min(cells.packs.length, 6);
      const kinds = new Uint8Array(new ArrayBuffer(size * 9), size * 8);
      pack = this.#pack = { kinds, numbers: new Float64Array(kinds.buffer, 0, size), text: '' };
      cells.packs.push(pack);
    }
    pack.kinds[this.#filled] = kind;
    pack.numbers[this.#filled] = number;
    cells.count++;
    if (++this.#filled === pack.kinds.length) this.finish();
  }
}

export class CellReader {
  readonly count: number;
  readonly #cells: Cells;
  #packAt = 0;
  #index = 0;
  #textAt = 0;
  #otherAt = 0;

  constructor(cells: Cells) {
    this.#cells = cells;
    this.count = Array.isArray(cells) ? cells.length : cells.count;
  }

  next(): SQLValue {
    const cells = this.#cells;
    if (Array.isArray(cells)) return cells[this.#index++];
    let pack = cells.packs[this.#packAt];
    if (this.#index === pack.kinds.length) {
      pack = cells.packs[++this.#packAt];
      this.#index = this.#textAt = 0;
    }
    const kind = pack.kinds[this.#index];
    const number = pack.numbers[this.#index++];
    if (kind === NUMBER) return number;
    if (kind === OTHER) return cells.others[this.#otherAt++];
    this.#textAt += number;
    return pack.text.substring(this.#textAt - number, this.#textAt);
  }

  take(count: number): SQLValue[] {
    const values = new Array<SQLValue>(count);
    for (let index = 0; index < count; index++) values[index] = this.next();
    return values;
  }
}

/** What a message with these cells can hand over without a copy. */
export function buffersOf(cells: Cells | undefined): ArrayBuffer[] {
  return (cells as PackedCells | undefined)?.packs?.map(pack => pack.kinds.buffer) ?? [];
}
