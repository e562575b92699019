import initSqlJs from 'sql.js/dist/sql-wasm-browser.js';
import type { CApi } from './c-api.js';
import { Heap } from './heap.js';
import { installVfs } from './vfs.js';

/** The one SQLite instance of this thread. */
export interface Engine {
  readonly api: CApi;
  readonly heap: Heap;
}

interface Runtime {
  imports: WebAssembly.Imports;
  receive(instance: WebAssembly.Instance): void;
  started: Promise<CApi>;
}

/** Names in the wasm file are minified, so another build of sql.js might link and then misbehave. */
const PINNED_BUILD = { imports: 40, exports: 59 };

let runtime: Runtime | undefined;
let engine: Promise<Engine> | undefined;

export async function startEngine(module: WebAssembly.Module): Promise<Engine> {
  if (
    WebAssembly.Module.imports(module).length !== PINNED_BUILD.imports ||
    WebAssembly.Module.exports(module).length !== PINNED_BUILD.exports
  ) {
    throw new Error('it is not the sql-wasm.wasm that came with this version of sqlite-keep');
  }
  engine ??= instantiate(module).catch(error => {
    engine = undefined;
    throw error;
  });
  return engine;
}

async function instantiate(module: WebAssembly.Module): Promise<Engine> {
  // sql.js starts only once and remembers a failure, so it is given an instance only after one links.
  runtime ??= await new Promise<Runtime>((resolve, reject) => {
    const started: Promise<CApi> = initSqlJs({
      instantiateWasm: (imports, receive) => queueMicrotask(() => resolve({ imports, receive, started })),
    });
    started.catch(reject);
  });
  const instance = await WebAssembly.instantiate(module, runtime.imports);
  runtime.receive(instance);
  const api = await runtime.started;
  const memory = Object.values(instance.exports).find(item => item instanceof WebAssembly.Memory);
  const heap = new Heap(api, memory as WebAssembly.Memory);
  installVfs(api, heap);
  return { api, heap };
}
