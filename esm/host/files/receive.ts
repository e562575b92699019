import type { Piece } from '../../protocol/messages.js';
import type { Profile } from '../../sqlite/connection.js';
import { tooLargeError } from '../../sqlite/mount.js';
import type { ReadableFile, StagedFile, Storage } from '../../storage/storage.js';
import type { Caller } from '../caller.js';
import { checkFile, checkStart, HEADER_SIZE } from './check.js';

/** Pulls a source from the client, refusing it as soon as it proves too large or no database. */
export async function* pull(caller: Caller, source: number, maxSize: number): AsyncGenerator<Uint8Array> {
  let start: number[] | undefined = [];
  let loaded = 0;
  const { total = 0 } = await caller.ask<Piece>({ ask: 'piece', source });
  if (total > maxSize) throw tooLargeError(maxSize);
  for (;;) {
    const { bytes } = await caller.ask<Piece>({ ask: 'piece', source });
    if (start && (!bytes || start.push(...bytes.subarray(0, HEADER_SIZE)) >= HEADER_SIZE)) {
      checkStart(Uint8Array.from(start));
      start = undefined;
    }
    if (!bytes) return;
    loaded += bytes.length;
    if (loaded > maxSize) throw tooLargeError(maxSize);
    yield bytes;
  }
}

export async function* once(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  checkStart(bytes);
  yield bytes;
}

/** Stages and checks a file, lets `use` install it, and then frees it. */
export async function receive(
  storage: Storage,
  pieces: AsyncIterable<Uint8Array>,
  check: { profile: Profile | Promise<Profile>; everyPage: boolean },
  use: (file: StagedFile) => Promise<void>,
): Promise<void> {
  const file = await storage.stage(pieces);
  try {
    checkFile(file, await check.profile, check.everyPage);
    await use(file);
  } finally {
    await file.discard();
  }
}

export function readWhole(file: ReadableFile): Uint8Array<ArrayBuffer> {
  let bytes: Uint8Array<ArrayBuffer>;
  try {
    bytes = new Uint8Array(file.size());
  } catch {
    throw new RangeError(`${file.size()} bytes do not fit in memory; use exportStream()`);
  }
  file.read(bytes, 0);
  return bytes;
}
