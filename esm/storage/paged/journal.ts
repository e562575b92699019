import type { ReadableFile, WritableFile } from '../storage.js';

const BUFFER_BYTES = 1 << 18;
const HEADER_BYTES = 28;
const MAGIC = 0xd9d505f9;

export function readView(file: ReadableFile, offset: number, length: number): DataView<ArrayBuffer> {
  const bytes = new Uint8Array(length);
  file.read(bytes, offset);
  return new DataView(bytes.buffer);
}

/** The pages that a rollback would put back. See https://sqlite.org/fileformat2.html#the_rollback_journal */
export function* journalPages(journal: ReadableFile): Generator<[index: number, page: Uint8Array]> {
  const first = readView(journal, 0, HEADER_BYTES);
  const sectorSize = first.getUint32(20);
  const pageSize = first.getUint32(24);
  for (let offset = 0; sectorSize; offset = Math.ceil(offset / sectorSize) * sectorSize) {
    const header = readView(journal, offset, HEADER_BYTES);
    if (header.getUint32(0) !== MAGIC) return;
    offset += sectorSize;
    for (let left = header.getUint32(8); left--; offset += pageSize + 8) {
      const record = readView(journal, offset, pageSize + 8);
      const page = new Uint8Array(record.buffer, 4, pageSize);
      let checksum = header.getUint32(12);
      for (let at = pageSize - 200; at > 0; at -= 200) checksum += page[at];
      if (!record.getUint32(0) || checksum >>> 0 !== record.getUint32(pageSize + 4)) return;
      yield [record.getUint32(0) - 1, page];
    }
  }
}

/**
 * SQLite journals a page in three small writes, and none matters until the database file is touched.
 * This gathers them. What could not be written stays readable, so a full disk still rolls back.
 */
export class BufferedJournal implements WritableFile {
  readonly #buffer = new Uint8Array(BUFFER_BYTES);
  #file: WritableFile | undefined;
  #start = 0;
  #length = 0;

  open(file: WritableFile): this {
    this.#file = file;
    return this;
  }

  size(): number {
    return Math.max(this.#file?.size() ?? 0, this.#length && this.#start + this.#length);
  }

  read(target: Uint8Array, offset: number): number {
    const count = this.#file?.read(target, offset) ?? 0;
    const from = Math.max(offset, this.#start);
    const to = Math.min(offset + target.length, this.#start + this.#length);
    if (from >= to) return count;
    target.set(this.#buffer.subarray(from - this.#start, to - this.#start), from - offset);
    return Math.max(count, to - offset);
  }

  write(source: Uint8Array, offset: number): void {
    if (offset === 0 && source.length === HEADER_BYTES) {
      // Clearing the header is what ends a transaction.
      this.#length = 0;
      this.#file?.write(source, 0);
      return;
    }
    const at = offset - this.#start;
    if (at < 0 || at > this.#length || at + source.length > BUFFER_BYTES) this.drain();
    if (!this.#length) this.#start = offset;
    this.#buffer.set(source, offset - this.#start);
    this.#length = Math.max(this.#length, offset - this.#start + source.length);
  }

  drain(): void {
    if (this.#length) this.#file?.write(this.#buffer.subarray(0, this.#length), this.#start);
    this.#length = 0;
  }

  truncate(size: number): void {
    this.#length = Math.max(0, Math.min(this.#length, size - this.#start));
    this.#file?.truncate(size);
  }

  sync(): void {
    if (!this.#file?.sync) return;
    this.drain();
    this.#file.sync();
  }

  close(): void {
    const file = this.#file;
    this.#length = 0;
    this.#file = undefined;
    file?.close?.();
  }
}
