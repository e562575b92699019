import type { DiskFile } from '../paged/disk.js';
import { JOURNAL_MAGIC, readView } from '../paged/journal.js';
import { type Pages, pageSizeOf, readThrough } from '../paged/pages.js';
import { WriteBuffer } from '../paged/write-buffer.js';
import type { Journal, MainFile } from '../storage.js';
import { CommitLog, LOG_BYTES } from './commit-log.js';
import { HEADER_BYTES } from './control.js';

/**
 * A rollback journal is safe from power cuts only with several flushes for each commit. So a small
 * transaction stays in memory, journal and all, and commits with one write to the log. One that outgrows
 * memory goes in place: the log is folded, the journal takes its room, and SQLite's syncs are obeyed.
 */
export class LoggedFile implements MainFile {
  readonly journal: Journal;
  readonly #strict: boolean;
  readonly #log = new CommitLog();
  /** What the open transaction has written, and the file does not have. */
  readonly #pending: Pages = new Map();
  readonly #journal: WriteBuffer;
  #file!: DiskFile;
  #size = 0;
  #inPlace = false;
  #owesJournalSync = false;

  constructor(strict: boolean) {
    this.#strict = strict;
    const log = this.#log;
    const buffer = new WriteBuffer(
      {
        size: () => (this.#inPlace ? log.control.size() - HEADER_BYTES : 0),
        read: (target, offset) => (this.#inPlace ? log.control.read(target, HEADER_BYTES + offset) : 0),
        write: (source, offset) => {
          this.#goInPlace();
          log.control.write(source, HEADER_BYTES + offset);
        },
      },
      LOG_BYTES,
    );
    const remove = (): void => this.#commit();
    const file = {
      size: () => buffer.size(),
      read: buffer.read.bind(buffer),
      write: buffer.write.bind(buffer),
      truncate: remove,
      close: () => buffer.discard(),
      sync: () => {
        this.#owesJournalSync = true;
      },
    };
    this.#journal = buffer;
    this.journal = {
      mode: 'delete',
      exists: () => this.#inPlace && this.#hasJournal(),
      open: () => file,
      remove,
    };
  }

  /** The committed pages that the file does not have yet. */
  get logged(): Pages {
    return this.#log.pages;
  }

  /** Takes up the files as the last holder of the lease left them. */
  attach(file: DiskFile, control: DiskFile): void {
    this.#file = file;
    this.#log.control = control;
    this.#log.catchUp();
    this.#inPlace = this.#hasJournal();
    this.#measure();
  }

  size(): number {
    return this.#size;
  }

  read(target: Uint8Array, offset: number): number {
    return readThrough(this.#file, [this.logged, this.#pending], target, offset);
  }

  write(source: Uint8Array, offset: number): void {
    const { length } = source;
    const pageSize = pageSizeOf(this.#pending) ?? pageSizeOf(this.logged) ?? length;
    // An empty file cannot be given room in advance: zeros are no database.
    if (this.#inPlace || !this.#size || length !== pageSize || this.#pending.size * length >= LOG_BYTES) {
      this.#spill();
      this.#file.write(source, offset);
    } else this.#pending.set(offset, source.slice());
    this.#size = Math.max(this.#size, offset + length);
  }

  truncate(size: number): void {
    for (const offset of this.#pending.keys()) if (offset >= size) this.#pending.delete(offset);
    if (size !== this.#file.size()) {
      this.#spill();
      this.#file.truncate(size);
    }
    this.#size = size;
  }

  sync(): void {
    if (!this.#inPlace) return;
    this.#spill();
    this.#file.sync();
  }

  endTransaction(committed: boolean): void {
    if (committed) this.#commit();
    else this.#abandon();
  }

  /** Also ends a rollback, after which the pending pages hold what they held before. */
  #commit(): void {
    try {
      if (this.#inPlace) {
        if (this.#pending.size) this.sync();
        this.#log.fold(this.#file);
      } else if (this.#pending.size) this.#append();
    } finally {
      this.#abandon();
    }
  }

  #append(): void {
    const file = this.#file;
    const stored = file.size();
    // Growing now means that no fold can fail for lack of quota, after the commit was acknowledged.
    if (this.#size > stored) file.truncate(this.#size);
    try {
      if (this.#log.full) this.#log.fold(file);
      try {
        this.#log.append(this.#pending, this.#strict);
      } catch {
        // With the quota used up, the room that the log has already may do.
        this.#log.fold(file);
        this.#log.append(this.#pending, this.#strict);
      }
    } catch (error) {
      if (this.#size > stored) file.truncate(stored);
      throw error;
    }
    this.#pending.clear();
  }

  #abandon(): void {
    const stale = this.#inPlace || this.#pending.size;
    this.#pending.clear();
    this.#journal.discard();
    this.#owesJournalSync = false;
    this.#inPlace &&= this.#hasJournal();
    if (stale) this.#measure();
  }

  #goInPlace(): void {
    if (!this.#inPlace) this.#log.fold(this.#file);
    this.#inPlace = true;
  }

  #spill(): void {
    this.#goInPlace();
    this.#journal.drain();
    if (this.#owesJournalSync) this.#log.control.sync();
    this.#owesJournalSync = false;
    for (const [offset, page] of this.#pending) this.#file.write(page, offset);
    this.#pending.clear();
  }

  #hasJournal(): boolean {
    return readView(this.#log.control, HEADER_BYTES, 4).getUint32(0) === JOURNAL_MAGIC;
  }

  /** After a power cut, the log may have a page that the file has no room for. */
  #measure(): void {
    this.#size = this.#file.size();
    for (const [offset, page] of this.logged) this.#size = Math.max(this.#size, offset + page.length);
  }
}
