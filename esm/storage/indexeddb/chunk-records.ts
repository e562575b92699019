import { withDeadline } from '../../protocol/deadline.js';
import { STALL_MS } from '../../protocol/messages.js';

/** Chromium keeps any larger value in a file of its own, whatever its type. */
const INLINE_BYTES = 65_536;

/**
 * Chromium reads a Blob more than twice as fast as the same bytes, which it would copy and decompress.
 * Other browsers get plain bytes: WebKit's private mode refuses Blobs.
 */
export const prefersBlobs = (): boolean => /Chrome\//.test(globalThis.navigator?.userAgent);

export function toRecord(chunk: Uint8Array<ArrayBuffer>, blobs: boolean): Blob | Uint8Array {
  if (blobs && chunk.length > INLINE_BYTES) return new Blob([chunk]);
  // Storing a view would store its whole buffer.
  return chunk.length < chunk.buffer.byteLength ? chunk.slice() : chunk;
}

/** `undefined` for a record that is no chunk. */
export async function fromRecord(record: unknown): Promise<Uint8Array<ArrayBuffer> | undefined> {
  if (!(record instanceof Blob))
    return record instanceof Uint8Array ? (record as Uint8Array<ArrayBuffer>) : undefined;
  return new Uint8Array(
    await withDeadline(record.arrayBuffer(), STALL_MS, () => new Error('a read stalled')),
  );
}
