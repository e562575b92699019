export type Pointer = number;

/** The part of the sql.js module that is used: SQLite's C functions and a few of Emscripten's. */
export interface CApi {
  constants: Record<string, number>;
  addFunction(body: (...args: never[]) => unknown, signature: string): Pointer;
  removeFunction(pointer: Pointer): void;
  _malloc(size: number): Pointer;
  _free(pointer: Pointer): void;
  _RegisterExtensionFunctions(db: Pointer): number;
  _sqlite3_open(path: Pointer, out: Pointer): number;
  _sqlite3_close_v2(db: Pointer): number;
  _sqlite3_errmsg(db: Pointer): Pointer;
  _sqlite3_extended_errcode(db: Pointer): number;
  _sqlite3_changes(db: Pointer): number;
  _sqlite3_prepare_v2(db: Pointer, text: Pointer, length: number, out: Pointer, tail: Pointer): number;
  _sqlite3_step(statement: Pointer): number;
  _sqlite3_reset(statement: Pointer): number;
  _sqlite3_clear_bindings(statement: Pointer): number;
  _sqlite3_finalize(statement: Pointer): number;
  _sqlite3_bind_parameter_index(statement: Pointer, name: Pointer): number;
  _sqlite3_bind_int(statement: Pointer, index: number, value: number): number;
  _sqlite3_bind_int64(statement: Pointer, index: number, value: bigint): number;
  _sqlite3_bind_double(statement: Pointer, index: number, value: number): number;
  _sqlite3_bind_text(statement: Pointer, index: number, text: Pointer, length: number, free: number): number;
  _sqlite3_bind_blob(statement: Pointer, index: number, blob: Pointer, length: number, free: number): number;
  _sqlite3_column_count(statement: Pointer): number;
  _sqlite3_column_name(statement: Pointer, index: number): Pointer;
  _sqlite3_column_type(statement: Pointer, index: number): number;
  _sqlite3_column_double(statement: Pointer, index: number): number;
  _sqlite3_column_text(statement: Pointer, index: number): Pointer;
  _sqlite3_column_blob(statement: Pointer, index: number): Pointer;
  _sqlite3_column_bytes(statement: Pointer, index: number): number;
  _sqlite3_create_function_v2(
    db: Pointer,
    name: Pointer,
    arity: number,
    flags: number,
    data: Pointer,
    scalar: Pointer,
    step: Pointer,
    final: Pointer,
    destroy: Pointer,
  ): number;
  _sqlite3_aggregate_context(context: Pointer, size: number): Pointer;
  _sqlite3_value_type(value: Pointer): number;
  _sqlite3_value_double(value: Pointer): number;
  _sqlite3_value_text(value: Pointer): Pointer;
  _sqlite3_value_blob(value: Pointer): Pointer;
  _sqlite3_value_bytes(value: Pointer): number;
  _sqlite3_result_null(context: Pointer): void;
  _sqlite3_result_int64(context: Pointer, value: bigint): void;
  _sqlite3_result_double(context: Pointer, value: number): void;
  _sqlite3_result_text(context: Pointer, text: Pointer, length: number, free: number): void;
  _sqlite3_result_blob(context: Pointer, blob: Pointer, length: number, free: number): void;
  _sqlite3_result_error(context: Pointer, message: Pointer, length: number): void;
}

export const OK = 0;
export const ERROR = 1;
export const BUSY = 5;
export const READONLY = 8;
export const IOERR = 10;
export const NOTFOUND = 12;
export const FULL = 13;
export const CANTOPEN = 14;
export const ROW = 100;
export const DONE = 101;
export const IOERR_SHORT_READ = 522;

export const INTEGER = 1;
export const FLOAT = 2;
export const TEXT = 3;
export const BLOB = 4;

/** Tells SQLite to copy a text or blob before the call returns. */
export const TRANSIENT = -1;
