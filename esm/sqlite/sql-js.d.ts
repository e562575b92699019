declare module 'sql.js/dist/sql-wasm-browser.js' {
  export default function initSqlJs(config: {
    instantiateWasm(imports: WebAssembly.Imports, receive: (instance: WebAssembly.Instance) => void): void;
  }): Promise<import('./c-api.js').CApi>;
}
