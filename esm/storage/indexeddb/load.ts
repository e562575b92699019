import { get, promisifyRequest } from 'idb-keyval';
import { CHUNK_SIZE, type ChunkDifference, Chunks, chunkCount } from '../memory/chunks.js';
import type { ExternalChange } from '../storage.js';
import { fromRecord } from './chunk-records.js';
import { damagedError } from './errors.js';
import {
  checksum,
  chunkKey,
  type Head,
  logAfter,
  MANIFEST,
  type Manifest,
  manifestChecksum,
} from './format.js';
import { applyEntry, decodeLog } from './log.js';
import type { Transaction } from './store.js';

/** A stored revision, with the file that it holds. */
export interface Version {
  head: Head;
  manifest: Manifest;
  file: Chunks;
}

/** Each Blob that is being read takes a buffer of its own, on top of its bytes. */
const READS_AT_ONCE = 3;

type Report = (loaded: number, total: number) => void;

/** Reads what `known` lacks. Its file is changed only after everything has been read and checked. */
export async function load(
  transaction: Transaction,
  head: Head,
  known: Version | undefined,
  report: Report,
): Promise<{ version: Version; change: ExternalChange }> {
  const older =
    known?.head.generation === head.generation && known.head.revision < head.revision ? known : undefined;
  const revision = older?.head.revision ?? 0;
  const logStart = Math.max(revision, head.base);
  const folded = !older || revision < head.base;
  const [records, base] = await Promise.all([
    promisifyRequest(transaction.store.getAll(logAfter(logStart))),
    folded ? loadChunks(transaction, head, revision, older ? undefined : report) : undefined,
  ]);
  const entries = decodeLog(records, logStart, head.revision);

  const file = older?.file ?? new Chunks();
  const written = entries.map(entry => entry.tables);
  if (base) {
    file.apply(base.difference);
    file.touched.clear();
    written.push(older && revision === head.base - 1 ? base.manifest.tables : null);
  }
  for (const entry of entries) applyEntry(entry, file);
  const tables = written.includes(null) ? null : [...new Set(written.flat() as string[])];
  return {
    version: { head, manifest: (base ?? (older as Version)).manifest, file },
    change: { tables, replaced: !older },
  };
}

async function loadChunks(
  { use }: Transaction,
  head: Head,
  after: number,
  report: Report | undefined,
): Promise<{ manifest: Manifest; difference: ChunkDifference }> {
  const manifest = await get<Manifest>(MANIFEST, use);
  if (!manifest || manifestChecksum(manifest) !== head.manifestChecksum) {
    throw damagedError('its manifest is missing or fails its checksum');
  }
  const { size, checksums, revisions } = manifest;
  const wanted = Array.from({ length: chunkCount(size) }, (_, index) => index).filter(
    index => revisions[index] > after,
  );
  // All are asked for now, as the transaction ends while the first Blob is being read.
  const records = wanted.map(index => get<unknown>(chunkKey(index), use));
  // Those after a failure are never awaited.
  void Promise.allSettled(records);
  const chunks: ChunkDifference['chunks'] = [];
  let next = 0;
  const readOn = async (): Promise<void> => {
    while (next < wanted.length) {
      const index = wanted[next];
      const chunk = await fromRecord(await records[next++]);
      if (!chunk) throw damagedError(`chunk ${index} is missing`);
      if (checksum(chunk) !== checksums[index]) throw damagedError(`chunk ${index} fails its checksum`);
      report?.(Math.min(chunks.length * CHUNK_SIZE + CHUNK_SIZE, size), size);
      chunks.push([index, chunk]);
    }
  };
  await Promise.all(Array.from({ length: READS_AT_ONCE }, readOn));
  return { manifest, difference: { size, chunks } };
}
