import { constants, statSync } from 'node:fs';
import { JOURNAL_MAGIC, journalPages, readView } from '../paged/journal.js';
import type { Journal, WritableFile } from '../storage.js';
import { guard, type NodeFile, removeFile, syncDirectoryOf } from './files.js';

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

/** A file is about to be replaced: its journal must not reach the next one, nor go while it is needed. */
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
