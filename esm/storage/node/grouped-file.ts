import type { DiskMain } from '../paged/disk.js';
import { type Pages, pageSizeOf, readThrough } from '../paged/pages.js';
import { WriteBuffer } from '../paged/write-buffer.js';
import type { Journal, WritableFile } from '../storage.js';
import type { NodeFile } from './files.js';
import { commitPages, settleJournal } from './journal.js';

const TRANSACTION_BYTES = 1 << 20;
const UNSAVED_BYTES = 16 << 20;

const bytesIn = (pages: Pages): number => pages.size * (pageSizeOf(pages) ?? 0);

/**
 * Lets overlapping commits share one journal and its syncs. Small transactions stay in memory, journal and
 * all, until `save`. One that outgrows memory stores those first, and then SQLite works on the real files.
 */
export class GroupedFile implements DiskMain {
  readonly journal: Journal;
  /** The committed pages that the file does not have yet. */
  readonly unsaved: Pages = new Map();
  readonly #file: () => NodeFile;
  readonly #stored: Journal;
  /** What the open transaction has written, and the file does not have. */
  readonly #pending: Pages = new Map();
  readonly #buffer: WriteBuffer;
  #journalFile: WritableFile | undefined;
  /** The size as of the unsaved commits, and as of the open transaction, where those have set one. */
  #unsavedSize: number | undefined;
  #pendingSize: number | undefined;
  #inPlace = false;
  #owesJournalSync = false;
  /** A failed save rejects every commit since the last one, so once one of them is stored none may wait. */
  #mayDefer = true;

  constructor(file: () => NodeFile, stored: Journal, checkWritable: () => void) {
    this.#file = file;
    this.#stored = stored;
    this.#buffer = new WriteBuffer(
      {
        size: () => this.#journalFile?.size() ?? 0,
        read: (target, offset) => this.#journalFile?.read(target, offset) ?? 0,
        write: (source, offset) => this.#goInPlace().write(source, offset),
      },
      TRANSACTION_BYTES,
    );
    this.journal = {
      mode: 'delete',
      exists: () => stored.exists(),
      open: () => {
        checkWritable();
        this.#inPlace = this.#owesJournalSync = false;
        if (stored.exists()) {
          // With commits waiting, it is that of a failed attempt to store them.
          if (this.unsaved.size) settleJournal(stored, file());
          else this.#goInPlace();
        }
        if (!this.#mayDefer || bytesIn(this.unsaved) > UNSAVED_BYTES) this.#goInPlace();
        return this.#openJournal();
      },
      remove: () => {
        if (this.#inPlace || stored.exists()) stored.remove();
      },
    };
  }

  size(): number {
    return this.#pendingSize ?? this.#unsavedSize ?? this.#file().size();
  }

  read(target: Uint8Array, offset: number): number {
    return readThrough(this.#file(), [this.unsaved, this.#pending], target, offset);
  }

  write(source: Uint8Array, offset: number): void {
    const pageSize = pageSizeOf(this.#pending) ?? pageSizeOf(this.unsaved) ?? source.length;
    if (this.#inPlace || source.length !== pageSize || bytesIn(this.#pending) >= TRANSACTION_BYTES) {
      this.#spill();
      this.#file().write(source, offset);
    } else {
      this.#pendingSize = Math.max(this.size(), offset + pageSize);
      this.#pending.set(offset, source.slice());
    }
  }

  truncate(size: number): void {
    for (const offset of this.#pending.keys()) if (offset >= size) this.#pending.delete(offset);
    if (this.#inPlace) {
      this.#spill();
      this.#file().truncate(size);
    } else this.#pendingSize = size;
  }

  sync(): void {
    if (!this.#inPlace) return;
    this.#spill();
    this.#file().sync();
  }

  endTransaction(committed: boolean): void {
    if (committed && this.#inPlace) this.#mayDefer = false;
    else if (committed) {
      for (const [offset, page] of this.#pending) this.unsaved.set(offset, page);
      this.#unsavedSize = this.#pendingSize ?? this.#unsavedSize;
    }
    this.#pending.clear();
    this.#pendingSize = undefined;
    this.#inPlace = false;
  }

  save(): void {
    this.#store();
    this.#mayDefer = true;
  }

  revert(): void {
    this.unsaved.clear();
    this.#unsavedSize = undefined;
  }

  #store(): void {
    const size = this.#unsavedSize;
    if (size === undefined) return;
    const file = this.#file();
    settleJournal(this.#stored, file);
    commitPages(this.#stored, file, this.unsaved);
    this.revert();
    this.#mayDefer = false;
    try {
      if (file.size() > size) file.truncate(size);
    } catch {
      // The commits are stored, and the header says where the database ends.
    }
  }

  #openJournal(): WritableFile {
    const buffer = this.#buffer;
    return {
      size: () => buffer.size(),
      read: (target, offset) => buffer.read(target, offset),
      write: (source, offset) => buffer.write(source, offset),
      truncate: () => this.journal.remove(),
      sync: () => {
        this.#owesJournalSync = true;
        if (this.#inPlace) this.#drainJournal();
      },
      close: () => {
        const file = this.#journalFile;
        this.#journalFile = undefined;
        buffer.discard();
        file?.close?.();
      },
    };
  }

  #goInPlace(): WritableFile {
    this.#store();
    this.#journalFile ??= this.#stored.open();
    this.#inPlace = true;
    return this.#journalFile;
  }

  #drainJournal(): void {
    this.#buffer.drain();
    if (this.#owesJournalSync) this.#journalFile?.sync?.();
    this.#owesJournalSync = false;
  }

  #spill(): void {
    if (!this.#inPlace) this.#goInPlace();
    this.#drainJournal();
    for (const [offset, page] of this.#pending) this.#file().write(page, offset);
    this.#pending.clear();
    this.#pendingSize = undefined;
  }
}
