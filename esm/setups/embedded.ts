import { wasmBase64, workerSource } from 'embedded:files';
import type { Database } from '../api/database.js';
import type { Options, WorkerOptions } from '../api/options.js';
import { openInThread, openInWorker } from './browser.js';
import { start } from './browser-host.js';

let workerUrl: string | undefined;

function worker(): string {
  workerUrl ??= URL.createObjectURL(new Blob([workerSource], { type: 'text/javascript' }));
  return workerUrl;
}

async function wasm(): Promise<Uint8Array> {
  const text = atob(wasmBase64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}

export const init = (options: Options): Promise<Database> => openInThread(options, () => start, wasm);
export const SQLiteWorker = (options: WorkerOptions): Promise<Database> =>
  openInWorker(options, worker, wasm);
