import type { SQLValue } from '../api/values.js';

/**
 * Turns a JavaScript value into one that SQLite stores and that later changes cannot reach.
 * `where` names its position, and is only called for an error.
 */
export function toSQLValue(value: unknown, where: () => string): SQLValue {
  switch (typeof value) {
    case 'string':
      return value;
    case 'number':
      if (!Number.isNaN(value)) return value;
      break;
    case 'boolean':
      return value ? 1 : 0;
    case 'bigint':
      if (BigInt.asIntN(64, value) === value) return value;
      throw new RangeError(`${where()} is a bigint beyond 64 bits; store it as text`);
    case 'object':
      if (value === null) return null;
      if (isBytes(value)) return copyBytes(value);
      if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  }
  throw new TypeError(`${where()} is ${describe(value)}`);
}

export function isBytes(value: unknown): value is ArrayBuffer | ArrayBufferView {
  // By tag, so that a buffer of another realm passes too.
  return ArrayBuffer.isView(value) || /ArrayBuffer]$/.test(Object.prototype.toString.call(value));
}

export function viewBytes(value: ArrayBuffer | ArrayBufferView): Uint8Array {
  return ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);
}

export function copyBytes(value: ArrayBuffer | ArrayBufferView): Uint8Array<ArrayBuffer> {
  return viewBytes(value).slice();
}

function describe(value: unknown): string {
  if (value === undefined || typeof value === 'number') return `${value}; use null for NULL`;
  if (value instanceof Date) return 'an invalid Date';
  if (value instanceof Promise) return 'a Promise, which SQLite cannot store or wait for';
  if (typeof value === 'object') return 'an object that SQLite cannot store; use JSON.stringify';
  return `a ${typeof value}, which SQLite cannot store`;
}
