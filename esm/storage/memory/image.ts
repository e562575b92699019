import type { MainFile } from '../storage.js';
import { CHUNK_SIZE, Chunks } from './chunks.js';

/** The unit of change, whatever the page size. */
export const BLOCK_SIZE = 4096;
const BLOCKS_PER_CHUNK = CHUNK_SIZE / BLOCK_SIZE;
const MOST_SPARE_BLOCKS = 64;

type Block = Uint8Array<ArrayBuffer>;

/** Changes to a file: its new size and its new blocks. */
export interface Layer {
  size: number;
  blocks: Map<number, Block>;
}

export function applyLayer({ size, blocks }: Layer, file: Chunks): void {
  const inPlace = new Map<ArrayBuffer, number>();
  for (const [index, { buffer }] of blocks) {
    if (buffer.byteLength < CHUNK_SIZE) continue;
    const count = (inPlace.get(buffer) ?? 0) + 1;
    inPlace.set(buffer, count);
    if (count === BLOCKS_PER_CHUNK) file.share(Math.floor(index / BLOCKS_PER_CHUNK), new Uint8Array(buffer));
  }
  for (const [index, block] of blocks) {
    if (inPlace.get(block.buffer) !== BLOCKS_PER_CHUNK) file.write(block, index * BLOCK_SIZE);
  }
  file.truncate(size);
}

/**
 * A database in memory: the stored file under three layers of changes. Each layer can be dropped
 * alone, so a save never takes uncommitted work and a failed one can be undone.
 */
export class Image implements MainFile {
  stored = new Chunks();
  #saving: Layer | undefined;
  #committed: Layer | undefined;
  #uncommitted: Layer | undefined;
  readonly #spare: Block[] = [];

  get unsaved(): boolean {
    return this.#committed !== undefined;
  }

  size(): number {
    return (this.#uncommitted ?? this.#committed ?? this.#saving)?.size ?? this.stored.size();
  }

  read(target: Uint8Array, offset: number): number {
    const length = Math.max(0, Math.min(target.length, this.size() - offset));
    for (let done = 0; done < length; ) {
      const index = Math.floor((offset + done) / BLOCK_SIZE);
      const start = (offset + done) % BLOCK_SIZE;
      const count = Math.min(length - done, BLOCK_SIZE - start);
      const block =
        this.#uncommitted?.blocks.get(index) ??
        this.#committed?.blocks.get(index) ??
        this.#saving?.blocks.get(index);
      if (block) target.set(count === BLOCK_SIZE ? block : block.subarray(start, start + count), done);
      else {
        const part = count === target.length ? target : target.subarray(done, done + count);
        const found = this.stored.read(part, offset + done);
        if (found < count) part.fill(0, found);
      }
      done += count;
    }
    return length;
  }

  write(source: Uint8Array, offset: number): void {
    const layer = this.#transaction();
    for (let done = 0; done < source.length; ) {
      const index = Math.floor((offset + done) / BLOCK_SIZE);
      const start = (offset + done) % BLOCK_SIZE;
      const count = Math.min(source.length - done, BLOCK_SIZE - start);
      let block = layer.blocks.get(index);
      if (!block) {
        block = this.#newBlock(layer, index);
        if (count < BLOCK_SIZE) block.fill(0, this.read(block, index * BLOCK_SIZE));
        layer.blocks.set(index, block);
      }
      block.set(count === source.length ? source : source.subarray(done, done + count), start);
      done += count;
    }
    layer.size = Math.max(layer.size, offset + source.length);
  }

  truncate(size: number): void {
    resize(this.#transaction(), size);
  }

  endTransaction(committed: boolean): void {
    if (committed) this.#committed = this.#merge(this.#committed, this.#uncommitted);
    this.#uncommitted = undefined;
  }

  /** Sets the commits so far apart, until `finishSave` or `failSave`. */
  beginSave(): Layer {
    this.#saving = this.#committed ?? { size: this.stored.size(), blocks: new Map() };
    this.#committed = undefined;
    return this.#saving;
  }

  /** `stored` is the stored file with the saved layer applied, if the caller has made that already. */
  finishSave(stored?: Chunks): void {
    const saved = this.#saving as Layer;
    if (stored) this.stored = stored;
    else applyLayer(saved, this.stored);
    this.#saving = undefined;
    for (const block of saved.blocks.values()) this.#recycle(block);
  }

  failSave(): void {
    this.#committed = this.#merge(this.#saving, this.#committed);
    this.#saving = undefined;
  }

  revert(): void {
    this.#committed = undefined;
  }

  committedFile(): Chunks {
    const file = this.stored.fork();
    if (this.#saving) applyLayer(this.#saving, file);
    if (this.#committed) applyLayer(this.#committed, file);
    return file;
  }

  #transaction(): Layer {
    this.#uncommitted ??= { size: this.size(), blocks: new Map() };
    return this.#uncommitted;
  }

  /** Blocks that fill a chunk from its start share one buffer, which can then be that chunk without a copy. */
  #newBlock({ blocks }: Layer, index: number): Block {
    const start = (index % BLOCKS_PER_CHUNK) * BLOCK_SIZE;
    const previous = blocks.get(index - 1)?.buffer;
    const buffer = previous && (start === 0 ? new ArrayBuffer(CHUNK_SIZE) : previous);
    if (buffer?.byteLength === CHUNK_SIZE) return new Uint8Array(buffer, start, BLOCK_SIZE);
    return this.#spare.pop() ?? new Uint8Array(BLOCK_SIZE);
  }

  #merge(lower: Layer | undefined, upper: Layer | undefined): Layer | undefined {
    if (!lower || !upper) return lower ?? upper;
    resize(lower, upper.size);
    for (const [index, block] of upper.blocks) {
      this.#recycle(lower.blocks.get(index));
      lower.blocks.set(index, block);
    }
    return lower;
  }

  #recycle(block: Block | undefined): void {
    if (block?.buffer.byteLength === BLOCK_SIZE && this.#spare.length < MOST_SPARE_BLOCKS)
      this.#spare.push(block);
  }
}

function resize(layer: Layer, size: number): void {
  if (size < layer.size) {
    for (const index of layer.blocks.keys()) if (index * BLOCK_SIZE >= size) layer.blocks.delete(index);
  }
  layer.size = size;
}
