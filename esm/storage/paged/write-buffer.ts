import type { WritableFile } from '../storage.js';

/** Gathers adjacent writes. What could not be written stays readable, so a full disk still rolls back. */
export class WriteBuffer {
  readonly #file: Omit<WritableFile, 'truncate'>;
  readonly #bytes: Uint8Array;
  #start = 0;
  #length = 0;

  constructor(file: Omit<WritableFile, 'truncate'>, capacity: number) {
    this.#file = file;
    this.#bytes = new Uint8Array(capacity);
  }

  size(): number {
    return Math.max(this.#file.size(), this.#length && this.#start + this.#length);
  }

  read(target: Uint8Array, offset: number): number {
    const count = this.#file.read(target, offset);
    const from = Math.max(offset, this.#start);
    const to = Math.min(offset + target.length, this.#start + this.#length);
    if (from >= to) return count;
    target.set(this.#bytes.subarray(from - this.#start, to - this.#start), from - offset);
    return Math.max(count, to - offset);
  }

  write(source: Uint8Array, offset: number): void {
    const at = offset - this.#start;
    if (at < 0 || at > this.#length || at + source.length > this.#bytes.length) this.drain();
    if (!this.#length) this.#start = offset;
    this.#bytes.set(source, offset - this.#start);
    this.#length = Math.max(this.#length, offset - this.#start + source.length);
  }

  drain(): void {
    if (this.#length) this.#file.write(this.#bytes.subarray(0, this.#length), this.#start);
    this.discard();
  }

  discard(): void {
    this.#length = 0;
  }
}
