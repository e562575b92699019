import { expect } from 'chai';
import fc from 'fast-check';
import { suiteFaults } from '../support/faults.js';
import { eachMode, library, rejection, uniqueName } from '../support/modes.js';

const SEED = 20_260_101;
const CONNECTIONS = 3;
const SCHEMA = `
  CREATE TABLE items (id INTEGER PRIMARY KEY, count INTEGER CHECK (count < 40), body TEXT);
  CREATE INDEX by_count ON items (count);
  CREATE TABLE ticks (tick INTEGER PRIMARY KEY)`;
/** Always changes the file, so that there is a save to fail. */
const TICK = 'INSERT INTO ticks VALUES (NULL)';
/** A body is one letter repeated, which the comparison checks to the last byte. */
const DUMP = [
  `SELECT id, count, octet_length(body), unicode(body), body = printf('%.*c', octet_length(body), body)
    FROM items ORDER BY id`,
  'SELECT name, sql FROM sqlite_schema ORDER BY name',
  'SELECT count(*), (SELECT * FROM pragma_user_version) FROM ticks',
  'PRAGMA integrity_check',
];

const id = fc.integer({ min: 1, max: 8 });
const body = fc
  .tuple(fc.constantFrom(1, 300, 5000, 20_000, 100_000, 2_200_000), fc.constantFrom(...'abcdef'))
  .map(([length, letter]) => `printf('%.*c', ${length}, '${letter}')`);
const statement = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.tuple(id, body).map(([id, body]) => `REPLACE INTO items VALUES (${id}, 0, ${body})`),
  },
  fc.tuple(id, body).map(([id, body]) => `INSERT INTO items VALUES (${id}, 1, ${body})`),
  id.map(id => `UPDATE items SET count = count * 3 + ${id} WHERE id >= ${id}`),
  id.map(id => `DELETE FROM items WHERE id % 3 = ${id % 3}`),
  id.map(id => `CREATE TABLE extra_${id % 2} (column_${id})`),
  id.map(id => `DROP TABLE extra_${id % 2}`),
  id.map(id => `PRAGMA user_version = ${id}`),
);
const step = kinds =>
  fc.record({
    kind: fc.constantFrom(...kinds),
    writer: fc.nat(CONNECTIONS - 1),
    reader: fc.nat(CONNECTIONS - 1),
    statements: fc.array(statement, { minLength: 1, maxLength: 4 }),
    fault: fc.constantFrom('quota-thrown', 'quota-abort'),
  });

/** Each runs on the library's `db` and on plain sql.js, `model`. */
const STEPS = {
  async write({ db, model }, { statements }) {
    for (const text of statements)
      expect(await succeeds(() => db.execute(text)), text).to.equal(await succeeds(() => model.run(text)));
  },
  async burst({ db, model }, { statements }) {
    const actual = await Promise.all(statements.map(text => succeeds(() => db.execute(text))));
    expect(actual).to.eql(await Promise.all(statements.map(text => succeeds(() => model.run(text)))));
  },
  async transaction({ db, model }, { statements }) {
    const committed = await succeeds(() =>
      db.transaction(async tx => {
        for (const text of statements) await tx.execute(text);
      }),
    );
    model.run('BEGIN');
    const expected = await succeeds(() => model.run(statements.join(';')));
    model.run(expected ? 'COMMIT' : 'ROLLBACK');
    expect(committed).to.equal(expected);
  },
  async rollback({ db }, { statements }) {
    await db.execute('BEGIN');
    for (const text of statements) await succeeds(() => db.execute(text));
    await db.execute('ROLLBACK');
  },
  async savepoint(sides, { statements: [kept, ...undone] }) {
    const statements = ['BEGIN', kept, 'SAVEPOINT part', ...undone, 'ROLLBACK TO part', TICK, 'COMMIT'];
    await STEPS.write(sides, { statements });
  },
  vacuum: sides => STEPS.write(sides, { statements: ['VACUUM'] }),
  reopen: ({ reopen }) => reopen(),
  async import({ db, model }, { statements }) {
    for (const text of statements) await succeeds(() => model.run(text));
    await db.import(model.export());
  },
  async failedSave({ db, model, faults, throttled }, { statements, fault }) {
    const changes = [TICK, ...statements];
    await faults.fail(fault);
    const writing = db.transaction(async tx => {
      for (const text of changes) await succeeds(() => tx.execute(text));
    });
    if (throttled) {
      await writing;
      for (const text of changes) await succeeds(() => model.run(text));
    }
    expect((await rejection(throttled ? db.flush() : writing)).code).to.equal('STORAGE_FULL');
    await faults.heal();
  },
  disconnect: ({ faults }) => faults.disconnect(false),
};
const NEED_FAULTS = ['failedSave', 'disconnect'];

/** Whether SQLite took the statement. Any failure but SQLite's own refusal is thrown. */
async function succeeds(run) {
  try {
    await run();
    return true;
  } catch (error) {
    if (error instanceof library.SQLiteError && !['SQLITE_CONSTRAINT', 'SQLITE_ERROR'].includes(error.code))
      throw error;
    return false;
  }
}

async function loadSqlJs() {
  const folder = '/node_modules/sql.js/dist';
  await new Promise((onload, onerror) => {
    const src = `${folder}/sql-wasm-browser.js`;
    document.head.append(Object.assign(document.createElement('script'), { src, onload, onerror }));
  });
  return initSqlJs({ locateFile: file => `${folder}/${file}` });
}

const SqlJs = await loadSqlJs();

eachMode('random histories', ({ open, mode, storage }) => {
  const newFaults = suiteFaults(mode);
  const kinds = Object.keys(STEPS).filter(kind => storage === 'indexeddb' || !NEED_FAULTS.includes(kind));

  async function connect(name, index) {
    const faults = newFaults();
    const throttled = index === 0;
    const db = await open({ name, ...faults.options, ...(throttled && { timeout: 60_000 }) });
    db.on('error', () => {});
    return { db, faults, throttled };
  }

  async function expectSame(db, model) {
    for (const text of DUMP)
      expect((await db.execute(text)).rows, text).to.eql(model.exec(text)[0]?.values ?? []);
  }

  async function play(steps) {
    const name = uniqueName();
    const model = new SqlJs.Database().run(SCHEMA);
    const connections = await Promise.all(
      Array.from({ length: CONNECTIONS }, (_, index) => connect(name, index)),
    );
    const reopen = async index => {
      await connections[index].db.close();
      connections[index] = await connect(name, index);
    };
    try {
      await connections[1].db.execute(SCHEMA);
      for (const step of steps) {
        const { kind, writer, reader } = step;
        await STEPS[kind]({ ...connections[writer], model, reopen: () => reopen(writer) }, step);
        if (connections[writer].throttled) await connections[writer].db.flush();
        await expectSame(connections[reader].db, model);
      }
      await reopen(1);
      for (const { db } of connections) await expectSame(db, model);
    } finally {
      model.close();
      for (const { faults } of connections) faults.dispose();
      await Promise.allSettled(connections.map(({ db }) => db.close()));
    }
  }

  it('leave every connection equal to plain sql.js', async function () {
    this.timeout(120_000);
    const histories = fc.array(step(kinds), { minLength: 1, maxLength: 50, size: 'max' });
    await fc.assert(fc.asyncProperty(histories, play), {
      seed: SEED,
      numRuns: 3,
      includeErrorInReport: true,
      // Bounds the shrinking of a failure.
      interruptAfterTimeLimit: 90_000,
      markInterruptAsFailure: true,
    });
  });
});
