import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export * as library from '../../dist/node-tables.js';
export { NODE_SETUPS as setups } from './setups.js';

const folder = mkdtempSync(join(tmpdir(), 'sqlite-keep-test-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

export function uniqueName() {
  return join(folder, `${randomUUID()}.sqlite`);
}

export function missingFeature() {}
