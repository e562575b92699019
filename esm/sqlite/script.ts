import { SQLiteError } from '../api/sqlite-error.js';
import { OK, type Pointer } from './c-api.js';
import type { Handle } from './handle.js';
import { isFixedPragma } from './mount.js';
import { Statement, type StatementKind } from './statement.js';

const KINDS: [RegExp, StatementKind][] = [
  [/^(SELECT|VALUES)/i, 'read'],
  [/^(INSERT|UPDATE|DELETE|REPLACE)/i, 'write'],
  [/^WITH/i, 'with'],
  [/^(BEGIN|COMMIT|END|ROLLBACK|SAVEPOINT|RELEASE)/i, 'transaction'],
  [/^PRAGMA/i, 'pragma'],
  [/^EXPLAIN/i, 'explain'],
];

const [NEWLINE, SPACE, STAR, DASH, SLASH, SEMICOLON] = [...'\n *-/;'].map(text => text.charCodeAt(0));

/** Skips white space, byte-order marks, comments and empty statements. The text ends with NUL. */
function skipBlank(bytes: Uint8Array, start: Pointer): Pointer {
  let at = start;
  for (;;) {
    const byte = bytes[at];
    if (byte === SPACE || byte === SEMICOLON || (byte >= 9 && byte <= 13)) at++;
    else if (byte === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) at += 3;
    else if (byte === DASH && bytes[at + 1] === DASH) {
      while (bytes[at] && bytes[at] !== NEWLINE) at++;
    } else if (byte === SLASH && bytes[at + 1] === STAR) {
      at += 2;
      while (bytes[at] && !(bytes[at] === STAR && bytes[at + 1] === SLASH)) at++;
      if (bytes[at]) at += 2;
    } else return at;
  }
}

/** SQL text, prepared one statement at a time: each may depend on the effect of those before it. */
export class Script {
  /** How many statements have been reached. */
  count = 0;
  readonly #handle: Handle;
  readonly #start: Pointer;
  readonly #end: Pointer;
  #current: Pointer;
  #next: Pointer;

  constructor(handle: Handle, text: string) {
    if (text.includes('\0')) {
      throw new SQLiteError(
        'SQLITE_ERROR',
        'The SQL text contains a NUL character. Bind such text as a value; if this is a UTF-16 file, decode it as one',
      );
    }
    if (!text.includes('\n') && /--[^'\r]*\r\s*\S/.test(text)) {
      throw new SQLiteError(
        'SQLITE_ERROR',
        'The SQL text has CR line ends, which do not end a comment; use LF',
      );
    }
    const { heap } = handle.engine;
    this.#handle = handle;
    this.#start = heap.copy(text);
    this.#end = this.#start + heap.length;
    this.#next = skipBlank(heap.bytes, this.#start);
    this.#current = this.#next;
  }

  get done(): boolean {
    return this.#next === this.#end;
  }

  get nextKind(): StatementKind {
    const word = this.#handle.engine.heap.text(this.#next, Math.min(9, this.#end - this.#next));
    return KINDS.find(([pattern]) => pattern.test(word))?.[1] ?? 'schema';
  }

  /** The caller finalizes it. */
  prepareNext(): Statement {
    const handle = this.#handle;
    const { api, heap } = handle.engine;
    const kind = this.nextKind;
    this.count++;
    this.#current = this.#next;
    handle.enter();
    handle.mount.pragma = undefined;
    // With a length, SQLite would copy the whole rest of the script for each statement.
    if (api.prepare_v2(handle.pointer, this.#current, -1, heap.out, heap.out + 4) !== OK) {
      throw handle.error();
    }
    const pointer = heap.words[heap.out >> 2];
    const tail = heap.words[(heap.out >> 2) + 1];
    this.#next = skipBlank(heap.bytes, tail);
    const pragma = kind === 'pragma' ? (handle.mount as Handle['mount']).pragma : undefined;
    if (pragma && isFixedPragma(pragma)) {
      api.finalize(pointer);
      return prepareOne(handle, `PRAGMA ${pragma.name}`);
    }
    return new Statement(handle, pointer, heap.text(this.#current, tail - this.#current), kind, pragma);
  }

  /** The statement reached last and its line. One that did not prepare is cut at its first semicolon. */
  locate(): { text: string; line: number; alone: boolean } {
    const { heap } = this.#handle.engine;
    const prepared = this.#next > this.#current;
    const rest = heap.text(this.#current, (prepared ? this.#next : this.#end) - this.#current).trim();
    const text = prepared ? rest : rest.slice(0, rest.indexOf(';') + 1 || undefined);
    const line = heap.text(this.#start, this.#current - this.#start).split(/\r\n?|\n/).length;
    return { text, line, alone: this.count === 1 && (prepared ? this.done : text === rest) };
  }

  free(): void {
    this.#handle.engine.heap.free(this.#start);
  }
}

export function prepareOne(handle: Handle, text: string): Statement {
  const script = new Script(handle, text);
  try {
    return script.prepareNext();
  } finally {
    script.free();
  }
}
