import { promisifyRequest } from 'idb-keyval';
import { CHUNK_SIZE, type Chunks, chunkCount } from '../memory/chunks.js';
import { applyLayer, BLOCK_SIZE, type Layer } from '../memory/image.js';
import { toRecord } from './chunk-records.js';
import {
  checksum,
  chunkKey,
  chunksFrom,
  FORMAT,
  HEAD,
  type Head,
  logAfter,
  logKey,
  MANIFEST,
  type Manifest,
  manifestChecksum,
  newToken,
} from './format.js';
import type { Version } from './load.js';
import { encodeEntry, findPatches, joinRecords, PATCH_HEADER_SIZE } from './log.js';

/** The writes of one save, worked out before its transaction starts. */
export interface Save {
  head: Head;
  manifest: Manifest;
  /** The new file, where it had to be made. */
  file?: Chunks;
  /** Returns a promise if it has to read before it has made all of its requests. */
  write(store: IDBObjectStore, blobs: boolean): Promise<void> | undefined;
}

/** Opening reads one large record much faster than many small ones. */
const ENTRIES_PER_PACK = 128;

/** A log in proportion to the file keeps the cost of folding, per edit, the same at any size. */
function logAllowance(size: number): number {
  return 2 ** 20 + Math.min(size / 4, 2 ** 26);
}

function foldingCost({ touched }: Chunks, { blocks }: Layer): number {
  const more = new Set<number>();
  for (const block of blocks.keys()) {
    const index = Math.floor((block * BLOCK_SIZE) / CHUNK_SIZE);
    if (!touched.has(index)) more.add(index);
  }
  return (touched.size + more.size) * CHUNK_SIZE;
}

export function withLayer(file: Chunks, layer: Layer): Chunks {
  const next = file.fork();
  applyLayer(layer, next);
  return next;
}

/** Appends to the log, or folds it into the chunks once it has grown or the file has shrunk. */
export function planSave(known: Version, layer: Layer, tables: string[] | null, leaving: boolean): Save {
  const { head, manifest, file } = known;
  const { size } = layer;
  const room = Math.min(
    logAllowance(size) - head.logBytes - Math.max(0, manifest.size - size),
    // An entry this large saves little, and every opening would have to replay it.
    foldingCost(file, layer) / 2,
  );
  if (size >= file.size() * 0.95 && size - file.size() < room) {
    const patches = findPatches(layer, file);
    if (patches.reduce((sum, { bytes }) => sum + PATCH_HEADER_SIZE + bytes.length, 0) < room) {
      return append(known, encodeEntry({ revision: head.revision + 1, size, tables, patches }), !leaving);
    }
  }
  return fold(withLayer(file, layer), { ...head, revision: head.revision + 1 }, manifest, tables);
}

/** Stores a whole file, in place of whatever is there. */
export function planRewrite(file: Chunks, previous: Head | undefined, tables: string[] | null): Save {
  const start = {
    identity: previous?.identity ?? newToken(),
    generation: newToken(),
    revision: (previous?.revision ?? 0) + 1,
  };
  return fold(file, start, undefined, tables);
}

function append({ head: previous, manifest }: Version, entry: Uint8Array, mayPack: boolean): Save {
  const revision = previous.revision + 1;
  const packs = mayPack && revision - previous.packed >= ENTRIES_PER_PACK;
  const head = {
    ...previous,
    token: newToken(),
    revision,
    packed: packs ? revision : previous.packed,
    logBytes: previous.logBytes + entry.length,
  };
  const pack = async (store: IDBObjectStore): Promise<void> => {
    const range = logAfter(previous.packed);
    const records = await promisifyRequest<Uint8Array[]>(store.getAll(range));
    store.delete(range);
    store.put(joinRecords([...records, entry]), logKey(revision));
  };
  return {
    head,
    manifest,
    write(store) {
      store.put(head, HEAD);
      if (packs) return pack(store);
      store.add(entry, logKey(revision));
    },
  };
}

function fold(
  file: Chunks,
  { identity, generation, revision }: Pick<Head, 'identity' | 'generation' | 'revision'>,
  previous: Manifest | undefined,
  tables: string[] | null,
): Save {
  const size = file.size();
  const count = chunkCount(size);
  const manifest: Manifest = { size, tables, checksums: [], revisions: [] };
  const changed = new Map<number, Uint8Array<ArrayBuffer>>();
  for (let index = 0; index < count; index++) {
    if (previous && index < previous.checksums.length && !file.touched.has(index)) {
      manifest.checksums.push(previous.checksums[index]);
      manifest.revisions.push(previous.revisions[index]);
      continue;
    }
    const chunk = file.chunk(index).subarray(0, size - index * CHUNK_SIZE);
    changed.set(index, chunk);
    manifest.checksums.push(checksum(chunk));
    manifest.revisions.push(revision);
  }
  const head: Head = {
    format: FORMAT,
    identity,
    generation,
    token: newToken(),
    revision,
    base: revision,
    packed: revision,
    logBytes: 0,
    manifestChecksum: manifestChecksum(manifest),
  };
  return {
    head,
    manifest,
    file,
    write(store, blobs) {
      store.delete(logAfter(0));
      store.delete(chunksFrom(count));
      for (const [index, chunk] of changed) store.put(toRecord(chunk, blobs), chunkKey(index));
      store.put(manifest, MANIFEST);
      store.put(head, HEAD);
      return undefined;
    },
  };
}
