/** Every pair of a mode and a storage that persists in a browser. */
export const BROWSER_SETUPS = [
  { mode: 'init', storage: 'indexeddb' },
  { mode: 'worker', storage: 'indexeddb' },
  { mode: 'worker', storage: 'opfs' },
];

export const NODE_SETUPS = [
  { mode: 'init', storage: 'file' },
  { mode: 'worker', storage: 'file' },
];

/** Leaves out what the environment variables MODES and STORAGES, when set, do not list. */
export function selected(setups) {
  const { MODES, STORAGES } = globalThis.testFilters ?? globalThis.process?.env ?? {};
  const lists = (list, value) => !list || list.split(',').includes(value);
  return setups.filter(({ mode, storage }) => lists(MODES, mode) && lists(STORAGES, storage));
}
