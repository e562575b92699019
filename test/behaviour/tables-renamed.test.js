import { expect } from 'chai';
import { eachMigration, expectBytes, rows } from './tables-support.js';

const declare = (names, renamed, type = '') => ({
  columns: Object.fromEntries([...names].map(name => [name, type])),
  renamed,
});

// Each case: the stored row, the declaration, and the row afterwards.
const CASES = {
  simple: [{ a: 1, b: 2 }, declare('ac', { c: 'b' }), { a: 1, c: 2 }],
  'with a rebuild': [{ a: 1, b: 2 }, declare('ca', { c: 'b' }, 'TEXT'), { c: '2', a: '1' }],
  'in another case': [{ A: 1 }, declare('b', { B: 'a' }), { b: 1 }],
  'of case only': [{ a: 1 }, declare('A', { A: 'a' }), { A: 1 }],
  'with the old name reused': [{ a: 1 }, declare('ab', { b: 'a' }), { a: null, b: 1 }],
  swap: [{ a: 1, b: 2 }, declare('ab', { a: 'b', b: 'a' }), { a: 2, b: 1 }],
  rotation: [{ a: 1, b: 2, c: 3 }, declare('abc', { a: 'c', b: 'a', c: 'b' }), { a: 3, b: 1, c: 2 }],
  shift: [{ a: 1, b: 2 }, declare('bc', { b: 'a', c: 'b' }), { b: 1, c: 2 }],
  'history from the start': [{ a: 1 }, declare('c', { b: 'a', c: 'b' }), { c: 1 }],
  'history from the middle': [{ b: 1 }, declare('c', { b: 'a', c: 'b' }), { c: 1 }],
  'of a column that was never there': [{ a: 1 }, declare('ac', { c: 'b' }), { a: 1, c: null }],
};

const tables = Object.fromEntries(Object.entries(CASES).map(([name, [, declared]]) => [name, declared]));

eachMigration('tables: renamed', ({ open, migrated, refused }) => {
  it('moves the data once', async () => {
    const script = Object.entries(CASES).map(
      ([name, [row]]) =>
        `CREATE TABLE "${name}" (${Object.keys(row)}); INSERT INTO "${name}" VALUES (${Object.values(row)});`,
    );
    const db = await migrated(script.join(''), tables);
    for (const [name, [, , row]] of Object.entries(CASES)) {
      expect(await db.all`SELECT * FROM ${db.sql.id(name)}`, name).to.eql([row]);
    }
    const database = await db.export();
    await expectBytes(await open({ database, tables }), database);
  });

  it('does nothing to a database that began with the new names', async () => {
    const database = await (await open({ tables })).export();
    await expectBytes(await open({ database, tables }), database);
  });

  it('stays done through later changes', async () => {
    const script = 'CREATE TABLE t AS SELECT 1 AS a, 2 AS b; CREATE TABLE u AS SELECT 3 AS c';
    const [swap, reuse] = [{ a: 'b', b: 'a' }, { d: 'c' }];
    const first = await migrated(script, { t: declare('ab', swap), u: declare('cd', reuse) });
    const later = { t: declare('ab', swap, 'INT'), u: declare('d', reuse) };
    const db = await open({ database: await first.export(), tables: later });
    expect(await db.all`SELECT * FROM t, u`).to.eql([{ a: 2, b: 1, d: 3 }]);
  });

  it('carries the name into views, triggers, indexes and foreign keys', async () => {
    const db = await migrated(
      `CREATE TABLE t (a UNIQUE); CREATE INDEX mine ON t (a); CREATE VIEW v AS SELECT a FROM t;
       CREATE TABLE child (up REFERENCES t (a));
       CREATE TRIGGER copy AFTER INSERT ON t BEGIN INSERT INTO child VALUES (new.a); END`,
      { t: declare('b', { b: 'a' }, 'INT UNIQUE') },
      { pragmas: { foreign_keys: 'ON', legacy_alter_table: 'ON' } },
    );
    await db.query`INSERT INTO t VALUES (4)`;
    expect(await db.all`SELECT * FROM v, child`).to.eql([{ b: 4, up: 4 }]);
    expect(await rows(db, "SELECT name FROM pragma_index_info('mine')")).to.eql([['b']]);
  });

  it('refuses to choose between two stored columns', () =>
    refused(
      'CREATE TABLE t AS SELECT 1 AS a, 2 AS b',
      { t: declare('b', { b: 'a' }) },
      /table t: .*both columns exist/,
    ));
});
