import { expect } from 'chai';
import { suiteFaults } from '../support/faults.js';
import { eachMode, library, rejection, uniqueName, until } from '../support/modes.js';

const notesOf = async db => (await db.execute('SELECT text FROM notes ORDER BY rowid')).rows.flat();
const add = (db, text) => db.query`INSERT INTO notes (text) VALUES (${text})`;

/** What a new connection finds, through an IndexedDB that has no faults. */
async function stored(name) {
  const db = await library.SQLiteWorker({ name });
  try {
    expect(await db.get`PRAGMA integrity_check`).to.eql({ integrity_check: 'ok' });
    return await notesOf(db);
  } finally {
    await db.close();
  }
}

function declare({ open, mode }) {
  const newFaults = suiteFaults(mode);

  async function openNotes(options) {
    const name = uniqueName();
    const faults = newFaults();
    const db = await open({ name, ...faults.options, ...options });
    await db.query`CREATE TABLE notes (text TEXT, padding BLOB)`;
    await add(db, 'first');
    await db.flush();
    return { db, name, faults };
  }

  for (const kind of ['quota-thrown', 'quota-abort']) {
    describe(kind, () => {
      it('rejects the write, undoes it, and takes later ones', async () => {
        const { db, name, faults } = await openNotes();
        await faults.fail(kind);
        const error = await rejection(add(db, 'refused'));
        expect(error).to.be.instanceOf(library.SQLiteError).and.include({ code: 'STORAGE_FULL' });
        expect(await notesOf(db)).to.eql(['first']);
        await faults.heal();
        await add(db, 'later');
        expect(await notesOf(db)).to.eql(['first', 'later']);
        expect(await stored(name)).to.eql(['first', 'later']);
      });

      it('keeps throttled writes in memory, reports it, and saves them unasked once there is room', async () => {
        const { db, name, faults } = await openNotes({ timeout: 20 });
        const errors = [];
        db.on('error', error => errors.push(error));
        await faults.fail(kind);
        await add(db, 'waiting');
        await until(() => errors.length > 0);
        expect(errors[0].code).to.equal('STORAGE_FULL');
        expect((await rejection(db.flush())).code).to.equal('STORAGE_FULL');
        await add(db, 'waiting too');
        const all = ['first', 'waiting', 'waiting too'];
        expect(await notesOf(await open({ storage: 'memory', database: await db.export() }))).to.eql(all);
        expect(await stored(name)).to.eql(['first']);
        await faults.heal();
        await until(async () => (await stored(name)).length === all.length);
        expect(await stored(name)).to.eql(all);
      });

      it('keeps the old database when an import fails part way', async () => {
        const { db, name, faults } = await openNotes();
        const source = await open({ storage: 'memory' });
        await source.query`CREATE TABLE notes AS SELECT 'imported' AS text, randomblob(3e6) AS padding`;
        const file = await source.export();
        await faults.fail(kind, 2);
        expect((await rejection(db.import(file))).code).to.equal('STORAGE_FULL');
        expect(await notesOf(db)).to.eql(['first']);
        expect(await stored(name)).to.eql(['first']);
        await faults.heal();
        await db.import(file);
        expect(await stored(name)).to.eql(['imported']);
      });
    });
  }

  describe('a failed save', () => {
    it('is reported to exactly the writes that it undid', async () => {
      const { db, name, faults } = await openNotes();
      await faults.fail('quota-abort', 3);
      const outcomes = [];
      for (let index = 0; index < 40; index++) {
        const text = `note ${index}`;
        outcomes.push(
          add(db, text).then(
            () => [text],
            error => (error.code === 'STORAGE_FULL' ? [] : [error]),
          ),
        );
        if (index % 2) await new Promise(setTimeout);
        if (index === 25) await outcomes.at(-1).then(() => faults.heal());
      }
      const acknowledged = ['first', ...(await Promise.all(outcomes)).flat()];
      expect(acknowledged).to.include('note 39');
      expect(await notesOf(db)).to.eql(acknowledged);
      expect(await stored(name)).to.eql(acknowledged);
    });

    it('undoes every form of transaction, and a change of schema', async () => {
      const { db, faults } = await openNotes();
      await faults.fail('quota-abort');
      const writes = [
        () => db.transaction(tx => add(tx, 'callback')),
        () => {
          const batch = db.transaction();
          batch`INSERT INTO notes (text) VALUES ('batch')`;
          return batch.commit();
        },
        async () => {
          await db.query`BEGIN`;
          await add(db, 'by hand');
          await db.query`COMMIT`;
        },
        () => db.insert('notes', [{ text: 'bulk' }]),
        () => db.query`DROP TABLE notes`,
        () => db.query`ALTER TABLE notes RENAME COLUMN text TO words`,
      ];
      for (const write of writes) {
        expect((await rejection(write())).code, String(write)).to.equal('STORAGE_FULL');
        expect(await notesOf(db), String(write)).to.eql(['first']);
      }
    });

    it('takes down a transaction that began on top of it', async () => {
      const { db, name, faults } = await openNotes();
      await faults.fail('quota-abort');
      const refused = rejection(add(db, 'refused'));
      const copying = db.transaction(async tx => {
        const seen = await notesOf(tx);
        await refused;
        await faults.heal();
        await add(tx, `saw ${seen}`);
      });
      const [{ status }] = await Promise.allSettled([copying]);
      const expected = status === 'fulfilled' ? ['first', 'saw first'] : ['first'];
      expect(await notesOf(db)).to.eql(expected);
      expect(await stored(name)).to.eql(expected);
    });

    it('makes a large read that saw its writes start over', async () => {
      const { db, faults } = await openNotes();
      await faults.fail('quota-abort');
      const refused = rejection(add(db, 'refused'));
      const rows = await db.all`WITH RECURSIVE c (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c LIMIT 20000)
        SELECT text FROM notes, c`;
      expect((await refused).code).to.equal('STORAGE_FULL');
      expect(rows).to.have.length(20_000);
      expect(new Set(rows.map(row => row.text))).to.eql(new Set(['first']));
    });

    it("never runs a hand-written transaction's statements on their own", async () => {
      const { db, name, faults } = await openNotes();
      await faults.fail('quota-abort', 0, 1);
      await Promise.allSettled([
        add(db, 'refused'),
        db.query`BEGIN`,
        add(db, 'rolled back'),
        db.query`ROLLBACK`,
      ]);
      expect(await stored(name)).to.eql(['first']);
    });

    it('leaves the connection its functions, pragmas and TEMP tables', async () => {
      const { db, faults } = await openNotes();
      await db.create_function('twice', value => value * 2);
      await db.query`PRAGMA foreign_keys = ON`;
      await db.query`CREATE TEMP TABLE scratch AS SELECT 21 AS value`;
      await faults.fail('quota-thrown');
      await rejection(add(db, 'refused'));
      expect(await db.get`SELECT twice(value) AS answer FROM scratch`).to.eql({ answer: 42 });
      expect(await db.get`PRAGMA foreign_keys`).to.eql({ foreign_keys: 1 });
    });

    it('fires no change or callback, and leaves no watcher on the undone rows', async () => {
      const heard = [];
      const { db, faults } = await openNotes();
      await db.create_callback('tell', text => heard.push(text));
      await db.query`CREATE TEMP TRIGGER told AFTER INSERT ON notes BEGIN SELECT tell(new.text); END`;
      let watched;
      db.watch`SELECT text FROM notes`.subscribe(rows => {
        watched = rows.map(row => row.text);
      });
      await until(() => watched);
      db.on('change', () => heard.push('change'));
      await faults.fail('quota-abort');
      await rejection(add(db, 'refused'));
      await faults.heal();
      await add(db, 'kept');
      await until(() => watched.includes('kept'));
      expect(watched).to.eql(['first', 'kept']);
      expect(heard).to.have.members(['kept', 'change']);
    });

    it('blocks no other connection', async () => {
      const { db, name, faults } = await openNotes();
      const other = await library.SQLiteWorker({ name });
      await faults.fail('quota-abort');
      await rejection(add(db, 'refused'));
      await add(other, 'other');
      await other.close();
      expect(await notesOf(db)).to.eql(['first', 'other']);
    });

    it('keeps close() from dropping throttled writes', async () => {
      const { db, name, faults } = await openNotes({ timeout: 60_000 });
      db.on('error', () => {});
      await faults.fail('quota-abort');
      await add(db, 'waiting');
      expect((await rejection(db.close())).code).to.equal('STORAGE_FULL');
      expect(await notesOf(db)).to.eql(['first', 'waiting']);
      await faults.heal();
      await db.close();
      expect(await stored(name)).to.eql(['first', 'waiting']);
    });

    it('stores no part of first contents, so that they apply the next time', async () => {
      const name = uniqueName();
      const source = await open({ storage: 'memory' });
      await source.query`CREATE TABLE notes AS SELECT 'seed' AS text, randomblob(3e6) AS padding`;
      const database = await source.export();
      const faults = newFaults();
      await faults.fail('quota-thrown', 1);
      expect((await rejection(open({ name, database, ...faults.options }))).code).to.equal('STORAGE_FULL');
      faults.dispose();
      expect(await notesOf(await open({ name, database }))).to.eql(['seed']);
    });
  });

  for (const announced of [true, false]) {
    it(`reopens a connection that died ${announced ? 'with' : 'without'} a close event`, async () => {
      const { db, name, faults } = await openNotes();
      await faults.disconnect(announced);
      await add(db, 'second');
      const other = await library.SQLiteWorker({ name });
      await add(other, 'third');
      await faults.disconnect(announced);
      expect(await notesOf(db)).to.eql(['first', 'second', 'third']);
      await other.close();
    });
  }

  it('never opens empty, or applies first contents, when a read fails', async () => {
    const { db, name } = await openNotes();
    const database = await db.export();
    await add(db, 'second');
    await db.close();
    let refusals = 0;
    for (let reads = 0; ; reads++) {
      const faults = newFaults();
      await faults.fail('read-error', reads);
      const opened = await open({ name, database, ...faults.options }).catch(error => error);
      faults.dispose();
      if (!(opened instanceof Error)) {
        expect(await notesOf(opened)).to.eql(['first', 'second']);
        break;
      }
      expect(opened.code).to.equal('STORAGE_FAILED');
      refusals++;
    }
    expect(refusals).to.be.above(0);
  });

  it('rejects a call that cannot catch up, and recovers', async () => {
    const { db, name, faults } = await openNotes();
    db.on('error', () => {});
    const other = await library.SQLiteWorker({ name });
    await faults.fail('read-error');
    await add(other, 'other');
    expect((await rejection(notesOf(db))).code).to.equal('STORAGE_FAILED');
    expect((await rejection(add(db, 'refused'))).code).to.equal('STORAGE_FAILED');
    await add(other, 'not blocked');
    await other.close();
    await faults.heal();
    await add(db, 'healed');
    expect(await stored(name)).to.eql(['first', 'other', 'not blocked', 'healed']);
  });

  it("names storage: 'memory' when IndexedDB is blocked, and that works", async () => {
    const blocked = async () => {
      const faults = newFaults();
      await faults.fail('blocked');
      return faults.options;
    };
    const error = await rejection(open(await blocked()));
    expect(error.code).to.equal('STORAGE_FAILED');
    expect(error.message).to.include("storage: 'memory'");
    const db = await open({ storage: 'memory', ...(await blocked()) });
    await db.query`CREATE TABLE notes AS SELECT 'in memory' AS text`;
    expect(await notesOf(db)).to.eql(['in memory']);
  });
}

eachMode('storage faults', declare, { storages: ['indexeddb'] });
