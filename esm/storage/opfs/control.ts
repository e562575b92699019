import { SQLiteError } from '../../api/sqlite-error.js';
import type { DiskFile } from '../paged/disk.js';
import { readView } from '../paged/journal.js';
import type { Journal } from '../storage.js';

/** The control file says which file is the database, and holds the journal too: one handle less to open. */
export interface Header {
  /** Tells a database from an earlier one of the same name. Absent when there is none. */
  id?: string;
  file?: string;
}

const FORMAT = 1;
const HEADER_BYTES = 256;
/** A journal up to this size keeps its room, so that rows can be deleted when the quota is used up. */
const JOURNAL_KEPT_BYTES = 1 << 20;

export function readHeader(control: DiskFile): Header {
  const [text] = new TextDecoder().decode(readView(control, 0, HEADER_BYTES)).split('\0');
  const header = text ? JSON.parse(text) : { format: FORMAT };
  if (header.format === FORMAT) return header;
  throw new SQLiteError(
    'STORAGE_FAILED',
    'A newer version of sqlite-keep stored this database: update to open it',
  );
}

/** One write within a sector, which also clears the journal of the file that was the database before. */
export function writeHeader(control: DiskFile, header: Header): void {
  const bytes = new Uint8Array(HEADER_BYTES + 1);
  new TextEncoder().encodeInto(JSON.stringify({ format: FORMAT, ...header }), bytes);
  control.write(bytes, 0);
  control.sync();
}

export function journalIn(control: () => DiskFile, flushes: boolean): Journal {
  const exists = (): boolean => readView(control(), HEADER_BYTES, 1).getUint8(0) !== 0;
  const truncate = (size: number): void => control().truncate(HEADER_BYTES + size);
  const size = (): number => Math.max(0, control().size() - HEADER_BYTES);
  return {
    mode: 'persist',
    exists,
    remove: () => truncate(0),
    open: () => ({
      size,
      read: (target, offset) => control().read(target, HEADER_BYTES + offset),
      write: (source, offset) => control().write(source, HEADER_BYTES + offset),
      truncate,
      sync: flushes ? () => control().sync() : undefined,
      close() {
        if (size() > JOURNAL_KEPT_BYTES && !exists()) truncate(JOURNAL_KEPT_BYTES);
      },
    }),
  };
}
