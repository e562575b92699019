const { writeFileSync } = require('node:fs');
const { reporters } = require('mocha');

/** Mocha's usual report, plus the counts that `npm test` adds up. */
module.exports = class extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    runner.once('end', () => {
      const { passes: passed, failures: failed } = runner.stats;
      if (process.env.TALLY_FILE) writeFileSync(process.env.TALLY_FILE, JSON.stringify({ passed, failed }));
    });
  }
};
