import { expect } from 'chai';
import fc from 'fast-check';
import { eachTabMode, sleep, until, useSite } from '../support/tabs.js';

const SCHEMA = `
  CREATE TABLE ledger (number INTEGER PRIMARY KEY);
  CREATE TABLE sheets (id INTEGER PRIMARY KEY, number INTEGER, body TEXT);
  CREATE INDEX by_number ON sheets (number)`;

/**
 * Commits numbered transactions without end, and logs each number once acknowledged. Each rewrites
 * every sheet; some are large, so that much of the time goes to folding the log.
 */
function writeForever(db) {
  (async () => {
    for (;;) {
      const number = await db.transaction(async tx => {
        const { lastInsertRowid: number } = await tx.query`INSERT INTO ledger VALUES (NULL)`;
        const body = String.fromCharCode(65 + (number % 26));
        for (let id = 0; id < 4; id++) {
          await tx.query`REPLACE INTO sheets VALUES (${id}, ${number}, printf('%.*c', ${number % 3 ? 400_000 : 50}, ${body}))`;
        }
        return number;
      });
      console.log(`acknowledged ${number}`);
    }
  })();
}

/** Starts `writeForever`, and resolves after its first commit to a function that tells the latest. */
async function startWriting(tab) {
  let acknowledged = 0;
  tab.page.on('console', message => {
    acknowledged = Number(/^acknowledged (\d+)/.exec(message.text())?.[1] ?? acknowledged);
  });
  await tab.run(writeForever);
  await until(() => acknowledged > 0);
  return () => acknowledged;
}

/** Checks that the file is the state after some whole transaction, and resolves to its number. */
async function lastWholeTransaction(tab) {
  expect(await tab.column('PRAGMA integrity_check')).to.eql(['ok']);
  const [[count, last]] = await tab.rows('SELECT count(*), max(number) FROM ledger');
  expect(count).to.equal(last);
  const sheets = await tab.rows(
    'SELECT number, length(body), trim(body, char(65 + number % 26)) FROM sheets',
  );
  expect(sheets).to.eql(Array(last ? 4 : 0).fill([last, last % 3 ? 400_000 : 50, '']));
  return last;
}

describe('a killed renderer', () => {
  const site = useSite();

  eachTabMode(site, ({ open }) => {
    it('leaves every acknowledged transaction, and none in part', async function () {
      this.timeout(120_000);
      const numRuns = Number(process.env.CRASHES ?? 4);
      const witness = await open();
      await witness.rows(SCHEMA);
      let writer = await open();
      for (const delay of fc.sample(fc.noBias(fc.nat(250)), { seed: 7, numRuns })) {
        const acknowledged = await startWriting(writer);
        await sleep(delay);
        await writer.crash();
        writer = await open();
        const last = await lastWholeTransaction(writer);
        expect(last).to.be.at.least(acknowledged());
        expect(await lastWholeTransaction(witness)).to.equal(last);
      }
    });

    it('leaves a whole earlier state in throttled mode, with all that was flushed', async () => {
      const writer = await open({ timeout: 20 });
      await writer.rows(SCHEMA);
      const acknowledged = await startWriting(writer);
      const flushed = acknowledged();
      await writer.run(db => db.flush());
      await until(() => acknowledged() > flushed + 5);
      await writer.crash();
      expect(await lastWholeTransaction(await open())).to.be.at.least(flushed);
    });
  });

  function declareFolding({ open, mode }) {
    it('leaves the state before a fold that had put its chunks', async () => {
      const writer = await site.tab();
      await writer.run(
        async (_, mode, name, schema) => {
          const { Faults } = await import('./faults.js');
          const { init, SQLiteWorker } = await import('../../dist/index.js');
          const faults = new Faults(mode);
          globalThis.db = await (mode === 'init' ? init : SQLiteWorker)({ name, ...faults.options });
          await db.execute(schema);
          await faults.fail('stall-in-fold', 2);
        },
        mode,
        site.name,
        SCHEMA,
      );
      const stalled = new Promise(resolve => {
        writer.page.on('console', message => message.text() === 'stalled' && resolve());
      });
      const acknowledged = await startWriting(writer);
      await stalled;
      await writer.crash();
      expect(await lastWholeTransaction(await open())).to.equal(acknowledged());
    });
  }

  eachTabMode(site, declareFolding, { storages: ['indexeddb'] });
});
