import { expect } from 'chai';
import { eachMode } from '../support/modes.js';

const SUMMARY = 'SELECT count(*), min(round), max(round) FROM pages';

eachMode(
  'a snapshot of a file that is written in place',
  ({ open }) => {
    async function filled(pageSize) {
      const db = await open();
      await db.execute(`PRAGMA page_size = ${pageSize}; CREATE TABLE pages (id INTEGER PRIMARY KEY, round, filler);
        WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 600)
        INSERT INTO pages SELECT i, 0, randomblob(4000) FROM n`);
      return db;
    }

    async function expectFile(database, summary) {
      const copy = await open({ database });
      expect((await copy.execute('PRAGMA integrity_check')).rows).to.eql([['ok']]);
      expect((await copy.execute(SUMMARY)).rows).to.eql([summary]);
    }

    /** Starts an export, and returns a function that reads the rest of it. */
    async function startExport(db) {
      const reader = db.exportStream().getReader();
      const pieces = [(await reader.read()).value];
      return async () => {
        for (let next = await reader.read(); !next.done; next = await reader.read()) pieces.push(next.value);
        return new Blob(pieces);
      };
    }

    for (const pageSize of [1024, 65536]) {
      it(`leaves out a transaction that outgrew the cache, with ${pageSize}-byte pages`, async () => {
        const db = await filled(pageSize);
        await db.execute(
          'PRAGMA cache_size = 10; BEGIN; UPDATE pages SET round = 1, filler = randomblob(4100)',
        );
        const during = await db.export();
        await db.execute('COMMIT');
        await expectFile(during, [600, 0, 0]);
        await expectFile(await db.export(), [600, 1, 1]);
      });
    }

    it('stays as it was while the file is rewritten, shrunk and given another page size', async () => {
      const db = await filled(4096);
      const first = await startExport(db);
      await db.execute('UPDATE pages SET round = 1 WHERE id > 590');
      const second = await startExport(db);
      await db.execute('UPDATE pages SET round = 2; DELETE FROM pages WHERE id > 10');
      await db.execute('PRAGMA page_size = 1024; VACUUM');
      const third = await startExport(db);
      await db.execute('UPDATE pages SET round = 3');
      await expectFile(await first(), [600, 0, 0]);
      await expectFile(await second(), [600, 0, 1]);
      await expectFile(await third(), [10, 2, 2]);
      await expectFile(await db.export(), [10, 3, 3]);
    });
  },
  { storages: ['opfs', 'file'] },
);
