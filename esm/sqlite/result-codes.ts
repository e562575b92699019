import type { ErrorCode } from '../api/sqlite-error.js';

/** From 1. */
const PRIMARY =
  'ERROR INTERNAL PERM ABORT BUSY LOCKED NOMEM READONLY INTERRUPT IOERR CORRUPT NOTFOUND FULL CANTOPEN ' +
  'PROTOCOL EMPTY SCHEMA TOOBIG CONSTRAINT MISMATCH MISUSE NOLFS AUTH FORMAT RANGE NOTADB';

/** From 1, for the codes that this build and its VFS can extend. */
const EXTENDED: Record<string, string> = {
  ERROR: 'MISSING_COLLSEQ RETRY',
  ABORT: ' ROLLBACK',
  LOCKED: 'SHAREDCACHE VTAB',
  IOERR: 'READ SHORT_READ',
  CORRUPT: 'VTAB SEQUENCE INDEX',
  CONSTRAINT:
    'CHECK COMMITHOOK FOREIGNKEY FUNCTION NOTNULL PRIMARYKEY TRIGGER UNIQUE VTAB ROWID PINNED DATATYPE',
};

export function nameCode(extended: number): { code: ErrorCode; extendedCode: ErrorCode } {
  const primary = PRIMARY.split(' ')[(extended & 0xff) - 1] ?? 'ERROR';
  const suffix = EXTENDED[primary]?.split(' ')[(extended >> 8) - 1];
  const code = `SQLITE_${primary}` as const;
  return { code, extendedCode: suffix ? `${code}_${suffix}` : code };
}
