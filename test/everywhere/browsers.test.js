import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { root } from '../support/server.js';
import { BROWSERS } from './support/browsers.js';
import { run } from './support/commands.js';
import { createProject } from './support/project.js';

const RUNNER = [
  'node_modules/@web/test-runner/dist/bin.js',
  '--config',
  'test/everywhere/support/runner.config.js',
];

describe('The behaviour suite', () => {
  for (const browser of BROWSERS) {
    it(`passes in ${browser}`, async () => {
      const { folder, installed } = await createProject();
      const tally = join(folder, 'tally.json');
      await run(root, [process.execPath, ...RUNNER], {
        BROWSER: browser,
        INSTALLED: installed,
        TALLY_FILE: tally,
      });
      const { passed, failed, skipped } = JSON.parse(readFileSync(tally, 'utf8'));
      console.log(`      ${browser}: ${passed} passing, ${skipped} skipped`);
      expect(passed).to.be.above(0);
      expect(failed).to.equal(0);
    });
  }
});
