import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { node, npm, root } from './commands.mjs';
import { ensureBuilt } from './ensure-built.mjs';

const FOLDER = 'test/everywhere';

ensureBuilt();
if (!toolsAreInstalled()) {
  console.log('Installing bundlers and other tools…');
  const flags = ['--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'];
  if (!npm(['ci', '--prefix', FOLDER, ...flags])) process.exit(1);
}

const chosen = process.argv.slice(2);
const files = (chosen.length > 0 ? chosen : ['*']).map(name => `${FOLDER}/${name}.test.js`);
process.exitCode = node(['node_modules/mocha/bin/mocha.js', '--timeout', '920000', ...files]) ? 0 : 1;

function toolsAreInstalled() {
  const installed = join(root, FOLDER, 'node_modules/.package-lock.json');
  const wanted = join(root, FOLDER, 'package-lock.json');
  return existsSync(installed) && statSync(installed).mtimeMs >= statSync(wanted).mtimeMs;
}
