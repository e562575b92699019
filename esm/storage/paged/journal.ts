import type { ReadableFile } from '../storage.js';

const HEADER_BYTES = 28;
export const JOURNAL_MAGIC = 0xd9d505f9;

export function readView(file: ReadableFile, offset: number, length: number): DataView<ArrayBuffer> {
  const bytes = new Uint8Array(length);
  file.read(bytes, offset);
  return new DataView(bytes.buffer);
}

export function pageChecksum(page: Uint8Array, nonce: number): number {
  let sum = nonce;
  for (let at = page.length - 200; at > 0; at -= 200) sum += page[at];
  return sum >>> 0;
}

/** The pages that a rollback would put back. See https://sqlite.org/fileformat2.html#the_rollback_journal */
export function* journalPages(journal: ReadableFile): Generator<[index: number, page: Uint8Array]> {
  const first = readView(journal, 0, HEADER_BYTES);
  const sectorSize = first.getUint32(20);
  const pageSize = first.getUint32(24);
  for (let offset = 0; sectorSize; offset = Math.ceil(offset / sectorSize) * sectorSize) {
    const header = readView(journal, offset, HEADER_BYTES);
    if (header.getUint32(0) !== JOURNAL_MAGIC) return;
    offset += sectorSize;
    for (let left = header.getUint32(8); left--; offset += pageSize + 8) {
      const record = readView(journal, offset, pageSize + 8);
      const page = new Uint8Array(record.buffer, 4, pageSize);
      const checksum = pageChecksum(page, header.getUint32(12));
      if (!record.getUint32(0) || checksum !== record.getUint32(pageSize + 4)) return;
      yield [record.getUint32(0) - 1, page];
    }
  }
}
