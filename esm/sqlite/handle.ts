import { SQLiteError } from '../api/sqlite-error.js';
import { messageOf } from '../protocol/failure.js';
import { ERROR, OK, type Pointer } from './c-api.js';
import type { Engine } from './engine.js';
import { Mount } from './mount.js';
import { nameCode } from './result-codes.js';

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
    const code = api.open(heap.put('/main'), heap.out);
    this.pointer = heap.words[heap.out >> 2];
    if (code !== OK) {
      const error = this.error();
      this.close();
      throw error;
    }
    // sql.js gives every connection these, so programs written for sqlite-worker may call them.
    api.RegisterExtensionFunctions(this.pointer);
  }

  /** Call before any C function that may touch a file or run a function. */
  enter(): void {
    Mount.active = this.mount;
    this.mount.failure = undefined;
  }

  /** The error of the C call that just failed. */
  error(): SQLiteError {
    const { api, heap } = this.engine;
    const extended = api.extended_errcode(this.pointer);
    const cause = this.mount.failure;
    if (cause instanceof SQLiteError && extended !== ERROR) return cause;
    let message = heap.text(api.errmsg(this.pointer));
    if (cause !== undefined && extended !== ERROR) message += `: ${messageOf(cause)}`;
    if (/^no such module: (fts5|rtree|geopoly)/i.test(message)) {
      message += ' (this build of SQLite has FTS3 and FTS4, but no FTS5 or R*Tree; other tables still work)';
    }
    const { code, extendedCode } = nameCode(extended);
    return new SQLiteError(code, message, { extendedCode, cause });
  }

  close(): void {
    this.enter();
    this.engine.api.close_v2(this.pointer);
  }
}
