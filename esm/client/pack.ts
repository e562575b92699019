import type { SQLValue } from '../api/values.js';
import { type Cells, OTHER, PLAIN_CELLS, SHORT_TEXT, TEXT } from '../protocol/cells.js';

// Working memory, of which each pack keeps a copy of what it used.
const texts: string[] = [];
let numbers = new Float64Array();
let bytes = new Uint8Array();

/** The cells keep no reference to the array. */
export function pack(values: SQLValue[]): Cells {
  const { length } = values;
  if (length <= PLAIN_CELLS) return [...values];
  if (numbers.length < length) numbers = new Float64Array(length * 2);
  const kinds = new Uint8Array(length);
  const others: SQLValue[] = [];
  let numberCount = 0;
  let textCount = 0;
  for (let index = 0; index < length; index++) {
    const value = values[index];
    if (typeof value === 'number') numbers[numberCount++] = value;
    else if (typeof value === 'string' && value.length <= SHORT_TEXT) {
      texts[textCount++] = value;
      kinds[index] = TEXT + value.length;
    } else {
      others.push(value);
      kinds[index] = OTHER;
    }
  }
  texts[textCount] = '';
  texts.length = textCount + 1;
  const joined = texts.join('\0');
  let end = 0;
  while (textCount-- > 0) end = joined.indexOf('\0', end) + 1;
  // A text that has a NUL of its own would be cut there.
  if (end < joined.length) return [...values];
  if (bytes.length < end * 3) bytes = new Uint8Array(end * 4);
  // Three times as fast as `encode` in Chromium.
  const { written } = new TextEncoder().encodeInto(joined, bytes);
  return { kinds, numbers: numbers.slice(0, numberCount), text: bytes.slice(0, written), others };
}
