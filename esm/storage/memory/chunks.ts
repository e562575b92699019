import type { SharedFile, WritableFile } from '../storage.js';

export const CHUNK_SIZE = 1 << 20;

export const chunkCount = (size: number): number => Math.ceil(size / CHUNK_SIZE);

type Chunk = Uint8Array<ArrayBuffer>;

/** The chunks in which one file differs from an earlier one. */
export interface ChunkDifference {
  size: number;
  chunks: [index: number, chunk: Chunk][];
}

const NO_BYTES: Chunk = new Uint8Array(0);

/** A file in memory that is cheap to fork: a chunk is copied only when a fork writes it. */
export class Chunks implements WritableFile, SharedFile {
  /** The chunks that were written since this was last cleared. */
  touched = new Set<number>();
  /** A missing or short chunk goes on with zeros. */
  #list: (Chunk | undefined)[] = [];
  #owned = new Set<number>();
  #size = 0;

  size(): number {
    return this.#size;
  }

  chunk(index: number): Chunk {
    return this.#list[index] ?? NO_BYTES;
  }

  read(target: Uint8Array, offset: number): number {
    const length = Math.max(0, Math.min(target.length, this.#size - offset));
    for (let done = 0; done < length; ) {
      const start = (offset + done) % CHUNK_SIZE;
      const count = Math.min(length - done, CHUNK_SIZE - start);
      const bytes = this.chunk(Math.floor((offset + done) / CHUNK_SIZE)).subarray(start, start + count);
      target.set(bytes, done);
      if (bytes.length < count) target.fill(0, done + bytes.length, done + count);
      done += count;
    }
    return length;
  }

  write(source: Uint8Array, offset: number): void {
    for (let done = 0; done < source.length; ) {
      const start = (offset + done) % CHUNK_SIZE;
      const count = Math.min(source.length - done, CHUNK_SIZE - start);
      this.#writable(Math.floor((offset + done) / CHUNK_SIZE)).set(
        source.subarray(done, done + count),
        start,
      );
      done += count;
    }
    this.#size = Math.max(this.#size, offset + source.length);
  }

  /** Also grows the file. */
  truncate(size: number): void {
    if (size < this.#size) {
      const kept = chunkCount(size);
      if (size % CHUNK_SIZE) this.#writable(kept - 1).fill(0, size % CHUNK_SIZE);
      for (let index = kept; index < chunkCount(this.#size); index++) {
        this.touched.add(index);
        this.#owned.delete(index);
      }
      this.#list.length = Math.min(this.#list.length, kept);
    }
    this.#size = size;
  }

  fork(): Chunks {
    const fork = new Chunks();
    fork.#list = this.#list.slice();
    fork.#size = this.#size;
    fork.touched = new Set(this.touched);
    this.#owned.clear();
    return fork;
  }

  /** `earlier` must be a fork that was not written since. */
  differenceFrom(earlier: Chunks | undefined): ChunkDifference {
    const chunks: ChunkDifference['chunks'] = [];
    for (let index = 0; index < chunkCount(this.#size); index++) {
      if (this.chunk(index) !== earlier?.chunk(index)) chunks.push([index, this.chunk(index)]);
    }
    return { size: this.#size, chunks };
  }

  /** Takes the chunks over, without a copy. */
  apply({ size, chunks }: ChunkDifference): void {
    this.truncate(size);
    for (const [index, chunk] of chunks) {
      this.#list[index] = chunk;
      if (chunk.length === CHUNK_SIZE) this.#owned.add(index);
      else this.#owned.delete(index);
    }
  }

  /** Puts a whole chunk in place, as `write` would, but copies it only if it is written later. */
  share(index: number, chunk: Chunk): void {
    this.#list[index] = chunk;
    this.#owned.delete(index);
    this.touched.add(index);
    this.#size = Math.max(this.#size, (index + 1) * CHUNK_SIZE);
  }

  #writable(index: number): Chunk {
    this.touched.add(index);
    if (!this.#owned.has(index)) {
      const copy = new Uint8Array(CHUNK_SIZE);
      copy.set(this.chunk(index));
      this.#list[index] = copy;
      this.#owned.add(index);
    }
    return this.chunk(index);
  }
}
