import type { SQLValue } from '../api/values.js';

/** Values in a form that crosses to another thread without a copy. `kinds` says where each one is. */
export interface Pack {
  kinds: Uint8Array<ArrayBuffer>;
  numbers: Float64Array<ArrayBuffer>;
  /** UTF-8, each text ending in NUL. */
  text: Uint8Array<ArrayBuffer>;
  others: SQLValue[];
}

/** The values of whole rows, one after another: a plain array while that is cheaper. */
export type Cells = SQLValue[] | Pack;

export const NUMBER = 0;
export const OTHER = 1;
/** `TEXT + n` stands for a text of at least n bytes, which spares most of the search for its end. */
export const TEXT = 2;
/** Longer texts gain nothing from being joined. */
export const SHORT_TEXT = 255 - TEXT;

/** Up to this many values cross to another thread faster as a plain array. */
export const PLAIN_CELLS = 64;
/** A pack ends with the row that brings it to this many values. */
export const PACK_CELLS = 8192;

export const decoder = /* @__PURE__ */ new TextDecoder('utf-8', { ignoreBOM: true });

/** A pack's values are put in `values`, whose memory can so serve many packs. */
export function unpack(cells: Cells, values: SQLValue[] = []): SQLValue[] {
  if (Array.isArray(cells)) return cells;
  const { kinds, numbers, others } = cells;
  const { length } = kinds;
  const text = decoder.decode(cells.text);
  for (let index = 0, numberAt = 0, textAt = 0, otherAt = 0; index < length; index++) {
    if (kinds[index] === NUMBER) values[index] = numbers[numberAt++];
    else if (kinds[index] === OTHER) values[index] = others[otherAt++];
    else {
      const end = text.indexOf('\0', textAt);
      values[index] = text.slice(textAt, end);
      textAt = end + 1;
    }
  }
  values.length = length;
  return values;
}

/** What a message with these cells can hand over. */
export function buffersOf(cells: Cells): ArrayBuffer[] {
  return Array.isArray(cells) ? [] : [cells.kinds.buffer, cells.numbers.buffer, cells.text.buffer];
}

/** Frees a used pack at once, so that the next one gets the same memory: touching fresh memory is slow. */
export function release(cells: Cells): void {
  for (const buffer of buffersOf(cells)) (buffer as { transfer?(length: number): unknown }).transfer?.(0);
}
