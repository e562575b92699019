export * as library from '../../dist/tables.js';
export { BROWSER_SETUPS as setups } from './setups.js';

export function uniqueName() {
  return `test-${crypto.getRandomValues(new Uint32Array(2)).join('-')}`;
}

/** The feature that `storage` needs and this browser lacks, if any. */
export function missingFeature(storage) {
  if (storage === 'opfs' && !navigator.storage?.getDirectory) return 'navigator.storage.getDirectory';
}
