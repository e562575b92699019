import type { Durability } from '../api/options.js';

/**
 * Bytes that SQLite can read on demand. Calls are synchronous, and the arrays passed in are views of
 * the wasm heap: copy what you keep. A thrown `SQLiteError` becomes the statement's error.
 */
export interface ReadableFile {
  size(): number;
  /** Fills `target` from `offset`, and returns how many bytes there were. */
  read(target: Uint8Array, offset: number): number;
}

export interface WritableFile extends ReadableFile {
  write(source: Uint8Array, offset: number): void;
  truncate(size: number): void;
  /** SQLite needs the earlier writes to be on disk before the later ones. */
  sync?(): void;
  /** SQLite is done with a journal or a temporary file. */
  close?(): void;
}

export interface MainFile extends WritableFile {
  /** A write transaction ended, after its last write and with its journal finished. */
  endTransaction(committed: boolean): void;
}

/** Where SQLite keeps its rollback journal. SQLite itself rolls back one that a crash left. */
export interface Journal {
  readonly mode: 'delete' | 'truncate' | 'persist';
  exists(): boolean;
  open(): WritableFile;
  remove(): void;
}

/** The files of one connection. */
export interface Files {
  readonly main: MainFile;
  /** Absent where `main` holds back writes until they commit, so the journal can stay in memory. */
  readonly journal?: Journal;
  /** The size of SQLite's page cache. Absent: its default, 2 MB. */
  readonly cacheKiB?: number;
  /** Room for large sorts, TEMP tables and VACUUM. Absent: they stay in memory. */
  temporary?(): WritableFile;
}

/** The committed file at one moment, unaffected by later writes. */
export interface Snapshot extends ReadableFile {
  /**
   * Describes the snapshot, in a form that can be posted, to a reader worker's `SnapshotOpener`.
   * `previous` is the one that this reader was given last, released by now.
   */
  share(previous: Snapshot | undefined): unknown;
  release(): void;
}

/** A snapshot inside a reader worker, for the length of one read. The worker may be ended at any time. */
export interface SharedFile extends ReadableFile {
  close?(): void;
}

export type SnapshotOpener = (shared: unknown, previous: SharedFile | undefined) => Promise<SharedFile>;

/** A whole file that was received, and has had no effect yet. */
export interface StagedFile extends ReadableFile {
  /** Makes it the database, atomically and durably. Needs the lease, with nothing unsaved or pinned. */
  install(): Promise<void>;
  /** Frees it. Called last, installed or not. */
  discard(): Promise<void>;
}

/** What another connection did to the file. */
export interface ExternalChange {
  /** The tables written, or `null` when that is unknown. */
  tables: string[] | null;
  /** The file may be another one altogether, so its header no longer tells whether caches are good. */
  replaced: boolean;
}

/** How a storage calls its host. */
export interface StorageListener {
  /** Only from within `refresh` or `acquire`, once the file shows the change. */
  changed(change: ExternalChange): void;
  /** Another connection probably stored something, so `refresh` is worth calling. */
  stale(): void;
  /** Another connection waits for the lease. */
  wanted(): void;
  /** Another connection destroyed the database. */
  destroyed(): void;
  loading(loaded: number, total: number): void;
}

export interface StorageSettings {
  name: string;
  durability: Durability;
  busyTimeout: number;
  /** Whether snapshots may be shared with reader workers. */
  sharesSnapshots: boolean;
}

/** Limits a wait for another connection. */
export interface Wait {
  /** Milliseconds with no progress until `SQLITE_BUSY`. */
  timeout: number;
  /** Ends the wait with its reason. */
  signal?: AbortSignal;
}

/**
 * One connection's access to a stored database. The host never overlaps `refresh`, `acquire` and
 * `install`, nor two saves, and never calls the first two inside a transaction.
 *
 * The lease is the right to write: one connection has it at a time, and its file is up to date.
 */
export interface Storage extends Files {
  /** No database was stored at the last `refresh` or `acquire`, so `database` applies. */
  readonly vacant: boolean;
  /** The file can be read now, and shows every stored write. Always true with the lease. */
  readonly current: boolean;
  readonly leased: boolean;
  /** There are commits that no `save` has taken yet. */
  readonly unsaved: boolean;
  /** Milliseconds to keep an idle lease for the next call. With 0 it goes before replies are sent. */
  readonly linger: number;
  /** Reading needs the lease too, so it is kept while any snapshot or read transaction is open. */
  readonly readsNeedLease: boolean;
  /** Whether a reader worker can open a snapshot: beside the writer, while it waits, or not at all. */
  readonly sharing: 'parallel' | 'exclusive' | 'none';

  /** Makes the file readable and up to date. Takes the lease where `readsNeedLease`. */
  refresh(wait: Wait): Promise<void>;
  /** Takes the lease and catches up. */
  acquire(wait: Wait): Promise<void>;
  release(): void;
  /**
   * Stores the commits made so far and tells other connections. SQLite may go on meanwhile. After a
   * failure they are unsaved again. `leaving`: the page may be gone before any callback runs.
   */
  save(tables: string[] | null, leaving: boolean): Promise<void>;
  /** Forgets the unsaved commits. */
  revert(): void;
  /** The file as last committed, even while a transaction is open. */
  snapshot(): Snapshot;
  /** With `sharing: 'exclusive'`: lets go of the files until `read` settles, keeping the lease. */
  lend?<T>(read: () => Promise<T>): Promise<T>;
  /** Receives a file. Needs no lease. Each piece is the storage's to keep. */
  stage(pieces: AsyncIterable<Uint8Array>): Promise<StagedFile>;
  /** Waits to be this database's only leader, and resolves to a function that steps down. */
  lead(signal: AbortSignal): Promise<() => void>;
  /** Deletes the database. Needs the lease; `close` follows. */
  destroy(): Promise<void>;
  /** Frees everything, the lease included. */
  close(): Promise<void>;
}

/** One value of the `storage` option. */
export interface StorageDriver {
  /** The default of `maxSize`. */
  readonly maxSize: number;
  /** Reads no data yet: `refresh` follows. */
  open(settings: StorageSettings, listener: StorageListener): Promise<Storage>;
  openSnapshot: SnapshotOpener;
}
