import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { init } from '../../dist/node.js';
import { rejection, uniqueName } from '../support/modes.js';
import { itWithShell, shell } from '../support/processes.js';

const TABLES = `
  CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, value);
  INSERT INTO t (value) VALUES ('it''s; é' || char(10) || '--'), (x'00ff'), (9007199254740993), (0.1), (NULL);
  CREATE VIRTUAL TABLE words USING fts4(text);
  INSERT INTO words VALUES ('hello world');
  CREATE TRIGGER note AFTER DELETE ON t BEGIN INSERT INTO words VALUES ('gone'); SELECT 1; END;`;
const VALUES = ["it's; é\n--", Uint8Array.of(0, 255), 9007199254740993n, 0.1, null];

describe("the sqlite3 shell's files", () => {
  for (const pragma of [
    'journal_mode = WAL',
    "encoding = 'UTF-16le'",
    'page_size = 512',
    'auto_vacuum = FULL',
  ]) {
    itWithShell(`take a write, and go back to it with FTS5 and R*Tree intact, with ${pragma}`, async () => {
      const [original, exported] = [uniqueName(), uniqueName()];
      shell(
        original,
        `PRAGMA ${pragma}; ${TABLES}
        CREATE VIRTUAL TABLE five USING fts5(text); INSERT INTO five VALUES ('kept');
        CREATE VIRTUAL TABLE boxes USING rtree(id, low, high); INSERT INTO boxes VALUES (7, 0, 1)`,
      );
      const db = await init({ storage: 'memory' });
      await db.import(original);
      expect((await db.execute('SELECT value FROM t')).rows.flat()).to.deep.equal(VALUES);
      expect((await rejection(db.all`SELECT * FROM boxes`)).message).to.match(/R\*Tree/);
      await db.query`INSERT INTO t (value) VALUES ('new')`;
      writeFileSync(exported, await db.export());
      await db.close();
      const checks = `PRAGMA integrity_check; SELECT value FROM t WHERE id = 6;
        SELECT * FROM five('kept'); SELECT id FROM boxes WHERE low < 1`;
      expect(shell(exported, checks).split('\n')).to.deep.equal(['ok', 'new', 'kept', '7']);
    });
  }

  itWithShell('are rebuilt from its .dump', async () => {
    const original = uniqueName();
    shell(original, TABLES);
    const db = await init({ storage: 'memory' });
    await db.execute(shell(original, '.dump'));
    expect((await db.execute('SELECT value FROM t')).rows.flat()).to.deep.equal(VALUES);
    await db.query`DELETE FROM t WHERE id = 1`;
    expect(await db.all`SELECT * FROM words WHERE words MATCH 'hello OR gone'`).to.have.length(2);
    await db.close();
  });
});
