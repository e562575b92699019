import { type ErrorCode, SQLiteError } from '../api/sqlite-error.js';
import { messageOf } from '../protocol/failure.js';
import { ERROR, OK, type Pointer } from './c-api.js';
import type { Engine } from './engine.js';
import { Mount } from './mount.js';

/** An open `sqlite3*`, with what its statements and functions need. */
export class Handle {
  readonly engine: Engine;
  readonly mount: Mount;
  readonly bigints: boolean;
  readonly pointer: Pointer;

  constructor(engine: Engine, mount: Mount, bigints: boolean) {
    const { api, heap } = engine;
    this.engine = engine;
    this.mount = mount;
    this.bigints = bigints;
    this.enter();
    const code = api._sqlite3_open(heap.put('/main'), heap.out);
    this.pointer = heap.words[heap.out >> 2];
    if (code !== OK) {
      const error = this.error();
      this.close();
      throw error;
    }
    // sql.js gives every connection these, so programs written for sqlite-worker may call them.
    api._RegisterExtensionFunctions(this.pointer);
  }

  /** Call before any C function that may touch a file or run a function. */
  enter(): void {
    Mount.active = this.mount;
    this.mount.failure = undefined;
  }

  /** The error of the C call that just failed. */
  error(): SQLiteError {
    const { api, heap } = this.engine;
    const extended = api._sqlite3_extended_errcode(this.pointer);
    const cause = this.mount.failure;
    if (cause instanceof SQLiteError && extended !== ERROR) return cause;
    let message = heap.text(api._sqlite3_errmsg(this.pointer));
    if (cause !== undefined && extended !== ERROR) message += `: ${messageOf(cause)}`;
    if (/^no such module: (fts5|rtree|geopoly)/i.test(message)) {
      message += ' (this build of SQLite has FTS3 and FTS4, but no FTS5 or R*Tree; other tables still work)';
    }
    const code = this.#codeName(extended & 0xff) ?? 'SQLITE_ERROR';
    return new SQLiteError(code, message, { extendedCode: this.#codeName(extended, `${code}_`), cause });
  }

  close(): void {
    this.enter();
    this.engine.api._sqlite3_close_v2(this.pointer);
  }

  #codeName(code: number, prefix?: string): ErrorCode | undefined {
    if (!prefix) return `SQLITE_${PRIMARY_CODES[code - 1] ?? 'ERROR'}`;
    const { constants } = this.engine.api;
    return Object.keys(constants).find(
      name => constants[name] === code && name.startsWith(prefix),
    ) as ErrorCode;
  }
}

const PRIMARY_CODES = (
  'ERROR INTERNAL PERM ABORT BUSY LOCKED NOMEM READONLY INTERRUPT IOERR CORRUPT NOTFOUND FULL CANTOPEN ' +
  'PROTOCOL EMPTY SCHEMA TOOBIG CONSTRAINT MISMATCH MISUSE NOLFS AUTH FORMAT RANGE NOTADB'
).split(' ');
