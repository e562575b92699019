import type { CApi } from './c-api.js';
import { Heap } from './heap.js';
import { Callbacks, instantiate } from './runtime.js';
import { installVfs } from './vfs.js';

/** A running SQLite, shared by the handles of a thread. */
export interface Engine {
  readonly api: CApi;
  readonly heap: Heap;
  readonly callbacks: Callbacks;
}

export async function startEngine(module: WebAssembly.Module): Promise<Engine> {
  const api = await instantiate(module);
  const heap = new Heap(api);
  const callbacks = new Callbacks(api.table);
  installVfs(api, heap, callbacks);
  return { api, heap, callbacks };
}
