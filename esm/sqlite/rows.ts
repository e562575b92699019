import type { SQLValue } from '../api/values.js';
import { type Cells, CellWriter, SHORT_TEXT } from '../protocol/cells.js';
import { FLOAT, INTEGER, TEXT } from './c-api.js';
import { decoder } from './heap.js';
import type { Statement } from './statement.js';

/** Up to this many values cross to another thread faster as a plain array. */
const PLAIN_CELLS = 64;

/** Gathers rows. Short ASCII texts of a large result are joined as bytes, and never decoded one by one. */
export class RowCollector {
  /** Roughly how much memory the rows take. */
  weight = 0;
  readonly #statement: Statement;
  readonly #plain: SQLValue[] = [];
  #packed: CellWriter | undefined;
  #ascii: Uint8Array | undefined;
  #asciiLength = 0;

  constructor(statement: Statement) {
    this.#statement = statement;
  }

  /** Adds the statement's current row. */
  add(): void {
    const statement = this.#statement;
    const width = statement.columns.length;
    this.weight += width * 8;
    if (this.#plain.length < PLAIN_CELLS) {
      for (let index = 0; index < width; index++) this.#plain.push(this.#read(index));
      return;
    }
    const packed = this.#packed ?? this.#startPacking();
    const { pointer, handle } = statement;
    const { api } = handle.engine;
    for (let index = 0; index < width; index++) {
      const type = api.column_type(pointer, index);
      if (type === FLOAT || (type === INTEGER && !handle.bigints)) {
        const number = api.column_double(pointer, index);
        if (type === FLOAT || Number.isSafeInteger(number)) {
          packed.push(number);
          continue;
        }
      } else if (type === TEXT && this.#joinText(index, packed)) continue;
      packed.pushOther(this.#read(index));
    }
  }

  finish(): Cells {
    return this.#packed?.finish() ?? this.#plain;
  }

  #read(index: number): SQLValue {
    const value = this.#statement.column(index);
    if (typeof value === 'string' || value instanceof Uint8Array) this.weight += value.length;
    return value;
  }

  #startPacking(): CellWriter {
    this.#packed = new CellWriter(() => {
      const text = decoder.decode(this.#ascii?.subarray(0, this.#asciiLength));
      this.#asciiLength = 0;
      return text;
    });
    for (const value of this.#plain) this.#packed.pushOther(value);
    return this.#packed;
  }

  #joinText(index: number, packed: CellWriter): boolean {
    const { pointer, handle } = this.#statement;
    const { api, heap } = handle.engine;
    const start = api.column_text(pointer, index);
    const length = api.column_bytes(pointer, index);
    const at = this.#asciiLength;
    if (length > SHORT_TEXT) return false;
    let ascii = this.#ascii;
    if (!ascii || at + length > ascii.length) {
      ascii = new Uint8Array(at * 2 + 16 * SHORT_TEXT);
      if (this.#ascii) ascii.set(this.#ascii);
      this.#ascii = ascii;
    }
    const { bytes } = heap;
    let seen = 0;
    for (let offset = 0; offset < length; offset++) {
      const byte = bytes[start + offset];
      ascii[at + offset] = byte;
      seen |= byte;
    }
    if (seen >= 0x80) return false;
    this.#asciiLength += length;
    this.weight += length;
    packed.pushTextLength(length);
    return true;
  }
}
