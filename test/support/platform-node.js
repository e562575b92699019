import { randomUUID } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export * as library from '../../dist/node-tables.js';
export { NODE_SETUPS as setups } from './setups.js';

// Every commit waits for the disk, so use a file system in memory where there is a roomy one.
const memory = existsSync('/dev/shm') && statfsSync('/dev/shm');
const parent = memory && memory.bavail * memory.bsize > 2 ** 30 ? '/dev/shm' : tmpdir();
const folder = mkdtempSync(join(parent, 'sqlite-keep-test-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export function uniqueName() {
  return join(folder, `${randomUUID()}.sqlite`);
}

export function missingFeature() {}
