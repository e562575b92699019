import {
  closeSync,
  fdatasyncSync,
  fstatSync,
  fsyncSync,
  ftruncateSync,
  openSync,
  readSync,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { type ErrorCode, SQLiteError } from '../../api/sqlite-error.js';
import type { DiskFile } from '../paged/disk.js';

export interface NodeFile extends DiskFile {
  readonly descriptor: number;
}

const ERROR_CODES: Record<string, ErrorCode> = {
  ENOSPC: 'STORAGE_FULL',
  EDQUOT: 'STORAGE_FULL',
  EFBIG: 'STORAGE_FULL',
};

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '');
}

export function isForbidden(error: unknown): boolean {
  return hasCode(error, 'EACCES', 'EPERM', 'EROFS');
}

export function storageError(path: string, cause: unknown): SQLiteError {
  if (cause instanceof SQLiteError) return cause;
  const { code = '', message } = cause as NodeJS.ErrnoException;
  return new SQLiteError(ERROR_CODES[code] ?? 'STORAGE_FAILED', `Cannot use ${path}: ${message}`, { cause });
}

/** Runs file system calls, and turns their failure into a `SQLiteError`. */
export function guard<T>(path: string, operation: () => T): T {
  try {
    return operation();
  } catch (error) {
    throw storageError(path, error);
  }
}

export function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw storageError(path, error);
  }
}

/** Makes the creation, renaming or removal of a file last through a power cut. */
export function syncDirectoryOf(path: string): void {
  try {
    const descriptor = openSync(dirname(path), 'r');
    try {
      fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
  } catch {
    // Windows and some file systems cannot sync a directory. Native SQLite carries on too.
  }
}

/** `check` runs before every access, and may throw to prevent it. */
export function openFile(
  path: string,
  flags: string | number,
  mode?: number,
  check?: (writing: boolean) => void,
): NodeFile {
  const descriptor = guard(path, () => openSync(path, flags, mode));
  let closed = false;
  function access<T>(writing: boolean, operation: () => T): T {
    // The number may belong to another file by now.
    if (closed) throw new SQLiteError('CLOSED', `${path} is closed`);
    check?.(writing);
    return guard(path, operation);
  }
  return {
    descriptor,
    size: () => access(false, () => fstatSync(descriptor).size),
    read: (target, offset) =>
      access(false, () => {
        let done = 0;
        for (let count = 1; count && done < target.length; done += count) {
          count = readSync(descriptor, target, done, target.length - done, offset + done);
        }
        return done;
      }),
    write: (source, offset) =>
      access(true, () => {
        for (let done = 0; done < source.length; ) {
          done += writeSync(descriptor, source, done, source.length - done, offset + done);
        }
      }),
    truncate: size => access(true, () => ftruncateSync(descriptor, size)),
    sync: () => access(false, () => fdatasyncSync(descriptor)),
    close() {
      if (closed) return;
      closed = true;
      guard(path, () => closeSync(descriptor));
    },
  };
}
