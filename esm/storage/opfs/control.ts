import { SQLiteError } from '../../api/sqlite-error.js';
import type { DiskFile } from '../paged/disk.js';
import { readView } from '../paged/journal.js';

/** The control file says which file is the database, and goes on with its commit log or its journal. */
export interface Header {
  /** Tells a database from an earlier one of the same name. Absent when there is none. */
  id?: string;
  file?: string;
}

const FORMAT = 1;
export const HEADER_BYTES = 256;

export function readHeader(control: DiskFile): Header {
  const [text] = new TextDecoder().decode(readView(control, 0, HEADER_BYTES)).split('\0');
  const header = text ? JSON.parse(text) : { format: FORMAT };
  if (header.format === FORMAT) return header;
  throw new SQLiteError(
    'STORAGE_FAILED',
    'A newer version of sqlite-keep stored this database: update to open it',
  );
}

/** One write within a sector, which also clears the log or journal of the file that was the database before. */
export function writeHeader(control: DiskFile, header: Header): void {
  const bytes = new Uint8Array(HEADER_BYTES + 4);
  new TextEncoder().encodeInto(JSON.stringify({ format: FORMAT, ...header }), bytes);
  control.write(bytes, 0);
  control.sync();
}
