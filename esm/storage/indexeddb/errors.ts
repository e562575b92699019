import { SQLiteError } from '../../api/sqlite-error.js';
import { messageOf } from '../../protocol/failure.js';

export function storageError(cause: unknown): SQLiteError {
  if (cause instanceof SQLiteError) return cause;
  if ((cause as Error | null)?.name === 'QuotaExceededError') {
    return new SQLiteError('STORAGE_FULL', "The browser's storage quota is full", { cause });
  }
  const reason = cause ? messageOf(cause) : 'the transaction was aborted';
  return new SQLiteError('STORAGE_FAILED', `IndexedDB failed: ${reason}`, { cause: cause ?? undefined });
}

export function unavailableError(cause: unknown): SQLiteError {
  const error = storageError(cause);
  if (error.code === 'STORAGE_FAILED' && error !== cause) {
    error.message += ". If it is blocked here, storage: 'memory' works without keeping data";
  }
  return error;
}

export function damagedError(what: string): SQLiteError {
  return new SQLiteError('STORAGE_FAILED', `The stored database is damaged, and was left untouched: ${what}`);
}
