// Bundlers look for exactly this form, and copy the file that it names.
export const wasmBeside = (): string => new URL('./sql-wasm.wasm', import.meta.url).href;
export const workerBeside = (): string => new URL('./worker.js', import.meta.url).href;
