import { SQLiteError } from '../../api/sqlite-error.js';
import type { DiskFile } from '../paged/disk.js';

/** Only dedicated workers have these, so the DOM's types lack them. */
interface SyncAccessHandle {
  readonly mode?: string;
  getSize(): number;
  read(target: Uint8Array, options: { at: number }): number;
  write(source: Uint8Array, options: { at: number }): number;
  truncate(size: number): void;
  flush(): void;
  close(): void;
}

interface FileHandle extends FileSystemFileHandle {
  createSyncAccessHandle(options: { mode: string }): Promise<SyncAccessHandle>;
}

export interface OpfsFile extends DiskFile {
  /** Whether other workers can have it open too. */
  readonly shared: boolean;
}

const SHARED_MODE = 'readwrite-unsafe';
/** The handles of a worker that was ended stay open for a few seconds. */
const PATIENCE_MS = 10_000;

export function hasName(error: unknown, name: string): boolean {
  return (error as Error | undefined)?.name === name;
}

function fullError(cause?: unknown): SQLiteError {
  return new SQLiteError('STORAGE_FULL', "The site's storage quota is used up: free some space", { cause });
}

export function storageError(cause: unknown): SQLiteError {
  if (cause instanceof SQLiteError) return cause;
  if (hasName(cause, 'QuotaExceededError')) return fullError(cause);
  return new SQLiteError('STORAGE_FAILED', `OPFS failed: ${cause}`, { cause });
}

export function fail(cause: unknown): never {
  throw storageError(cause);
}

function guard<T>(operation: () => T): T {
  try {
    return operation();
  } catch (error) {
    fail(error);
  }
}

/** Repeats an operation while another worker's handle is in its way. */
export async function whenFree<T>(operation: () => Promise<T>, patience = PATIENCE_MS): Promise<T> {
  for (const deadline = Date.now() + patience; ; await new Promise(resume => setTimeout(resume, 10))) {
    try {
      return await operation();
    } catch (error) {
      // Safari uses the second name.
      const busy = hasName(error, 'NoModificationAllowedError') || hasName(error, 'InvalidStateError');
      if (!busy || Date.now() > deadline) throw error;
    }
  }
}

export async function openDirectory(name: string, create?: boolean): Promise<FileSystemDirectoryHandle> {
  return (await navigator.storage.getDirectory()).getDirectoryHandle(name, { create });
}

export async function openFile(
  directory: FileSystemDirectoryHandle,
  name: string,
  create?: boolean,
): Promise<OpfsFile> {
  const entry = (await directory.getFileHandle(name, { create })) as FileHandle;
  const handle = await whenFree(() => entry.createSyncAccessHandle({ mode: SHARED_MODE }));
  return {
    shared: handle.mode === SHARED_MODE,
    size: () => guard(() => handle.getSize()),
    read: (target, at) => guard(() => handle.read(target, { at })),
    write(source, at) {
      // Some browsers report a full disk only through the count.
      if (guard(() => handle.write(source, { at })) !== source.length) throw fullError();
    },
    truncate: size => guard(() => handle.truncate(size)),
    sync: () => guard(() => handle.flush()),
    close: () => handle.close(),
  };
}
