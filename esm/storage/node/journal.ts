import { randomInt } from 'node:crypto';
import { constants, statSync } from 'node:fs';
import { JOURNAL_MAGIC, journalPages, pageChecksum, readView } from '../paged/journal.js';
import { type Pages, pageSizeOf } from '../paged/pages.js';
import type { Journal, WritableFile } from '../storage.js';
import { guard, type NodeFile, removeFile, syncDirectoryOf } from './files.js';

const JOURNAL_MAGIC_END = 0x20a163d7;
const SECTOR_BYTES = 512;

export function sizeOf(path: string): number {
  return guard(path, () => statSync(path, { throwIfNoEntry: false })?.size ?? 0);
}

/** The `-journal` file that native SQLite would keep, synced as it would be. */
export function journalBeside(
  database: string,
  open: (path: string, flags: number) => NodeFile,
  check: (writing: boolean) => void,
  syncsRemoval: boolean,
): Journal {
  const path = `${database}-journal`;
  return {
    mode: 'delete',
    exists() {
      if (sizeOf(path) === 0) return false;
      // One with a blank header has nothing to roll back, and native SQLite may keep it for good.
      const file = open(path, constants.O_RDONLY);
      try {
        return readView(file, 0, 1).getUint8(0) !== 0;
      } finally {
        file.close();
      }
    },
    open() {
      check(true);
      const file = open(path, constants.O_RDWR | constants.O_CREAT);
      let listed = false;
      return {
        ...file,
        sync() {
          file.sync();
          if (!listed) syncDirectoryOf(path);
          listed = true;
        },
      };
    },
    remove() {
      check(true);
      removeFile(path);
      if (syncsRemoval) syncDirectoryOf(path);
    },
  };
}

/** Rolls back without SQLite: after a failed save, or so that a journal does not outlive its file. */
export function settleJournal(journal: Journal, main: WritableFile): void {
  if (!journal.exists()) return;
  const file = journal.open();
  try {
    const header = readView(file, 0, 28);
    for (const [index, page] of journalPages(file)) main.write(page, index * page.length);
    const sizeBefore = header.getUint32(16) * header.getUint32(24);
    if (header.getUint32(0) === JOURNAL_MAGIC && sizeBefore < main.size()) main.truncate(sizeBefore);
    main.sync?.();
  } finally {
    file.close?.();
  }
  journal.remove();
}

/** Saves what `pages` will overwrite. As in SQLite, the header counts only once the records are on disk. */
function writeJournal(file: WritableFile, main: WritableFile, pages: Pages): void {
  const pageSize = pageSizeOf(pages) ?? 0;
  const size = main.size();
  const nonce = randomInt(2 ** 32);
  const offsets = [...pages.keys()].filter(offset => offset < size);
  const records = Buffer.alloc(offsets.length * (pageSize + 8));
  offsets.forEach((offset, index) => {
    const at = records.writeUInt32BE(offset / pageSize + 1, index * (pageSize + 8));
    const page = records.subarray(at, at + pageSize);
    main.read(page, offset);
    records.writeUInt32BE(pageChecksum(page, nonce), at + pageSize);
  });
  const header = Buffer.alloc(SECTOR_BYTES);
  const pageCount = Math.ceil(size / pageSize);
  const words = [JOURNAL_MAGIC, JOURNAL_MAGIC_END, offsets.length, nonce, pageCount, SECTOR_BYTES, pageSize];
  for (const [index, word] of words.entries()) header.writeUInt32BE(word, index * 4);
  // A journal that native SQLite left blank may hold old records.
  if (file.size() > 0) file.truncate(0);
  file.write(records, SECTOR_BYTES);
  file.sync?.();
  file.write(header, 0);
  file.sync?.();
}

/** Writes pages to the file, all or none, with the steps and the journal format of a SQLite commit. */
export function commitPages(journal: Journal, main: WritableFile, pages: Pages): void {
  const file = journal.open();
  try {
    try {
      writeJournal(file, main, pages);
    } finally {
      file.close?.();
    }
    for (const [offset, page] of pages) main.write(page, offset);
    main.sync?.();
    journal.remove();
  } catch (error) {
    try {
      settleJournal(journal, main);
      journal.remove();
    } catch {
      // The journal stays, and whoever reads next rolls it back.
    }
    throw error;
  }
}
