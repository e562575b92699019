import { expect } from 'chai';
import { Kysely, Migrator, sql } from 'kysely';
import { kyselyDialect } from '../../dist/kysely.js';
import { eachMode, rejection, sleep, uniqueName } from '../support/modes.js';

eachMode('Kysely', ({ open }) => {
  let db;
  let kysely;
  const name = () => ({ name: uniqueName() });
  const connect = (handle, options) => new Kysely({ dialect: kyselyDialect(handle, options) });
  const add = (target, value) => target.insertInto('todos').values({ value }).executeTakeFirst();
  const values = async () => (await db.execute('SELECT value FROM todos ORDER BY id')).rows.flat();

  beforeEach(async () => {
    db = await open();
    await db.query`CREATE TABLE todos (id INTEGER PRIMARY KEY, value TEXT UNIQUE)`;
    kysely = connect(db);
  });

  it('reports inserted ids, changed rows and returned rows', async () => {
    expect(await add(kysely, 'a')).to.include({ insertId: 1n, numInsertedOrUpdatedRows: 1n });
    const ignored = await kysely.insertInto('todos').orIgnore().values({ value: 'a' }).executeTakeFirst();
    expect(ignored).to.include({ insertId: undefined, numInsertedOrUpdatedRows: 0n });
    const returned = await kysely.insertInto('todos').values({ value: 'b' }).returningAll().execute();
    expect(returned).to.eql([{ id: 2, value: 'b' }]);
    expect(await kysely.deleteFrom('todos').executeTakeFirst()).to.include({ numDeletedRows: 2n });
  });

  it('keeps the code of an error', async () => {
    await add(kysely, 'a');
    expect(await rejection(add(kysely, 'a'))).to.include({ extendedCode: 'SQLITE_CONSTRAINT_UNIQUE' });
  });

  it('commits transactions that overlap, one after the other', async () => {
    const append = () =>
      kysely.transaction().execute(async trx => {
        const rows = await trx.selectFrom('todos').selectAll().execute();
        await add(trx, `after ${rows.length}`);
      });
    await Promise.all([append(), append(), append()]);
    expect(await values()).to.eql(['after 0', 'after 1', 'after 2']);
  });

  it('rolls back on a throw, and leaves out calls made outside', async () => {
    const failure = new Error('stop');
    let outside;
    const failed = kysely.transaction().execute(async trx => {
      await add(trx, 'inside');
      outside = [add(kysely, 'through Kysely'), db.query`INSERT INTO todos (value) VALUES ('on the handle')`];
      await sleep(20);
      throw failure;
    });
    expect(await rejection(failed)).to.equal(failure);
    await Promise.all(outside);
    expect(await values()).to.have.members(['through Kysely', 'on the handle']);
  });

  it('rejects with the reason when the commit fails', async () => {
    await db.execute(`PRAGMA foreign_keys = ON;
      CREATE TABLE tags (todo INTEGER REFERENCES todos DEFERRABLE INITIALLY DEFERRED)`);
    const failed = kysely.transaction().execute(trx => trx.insertInto('tags').values({ todo: 9 }).execute());
    expect(await rejection(failed)).to.include({ extendedCode: 'SQLITE_CONSTRAINT_FOREIGNKEY' });
    expect(await db.all`SELECT * FROM tags`).to.eql([]);
  });

  it('has savepoints in a controlled transaction', async () => {
    const trx = await kysely.startTransaction().execute();
    await add(trx, 'kept');
    const marked = await trx.savepoint('a "quoted" name').execute();
    await add(marked, 'undone');
    await marked.rollbackToSavepoint('a "quoted" name').execute();
    await marked.releaseSavepoint('a "quoted" name').execute();
    await trx.commit().execute();
    expect(await values()).to.eql(['kept']);
  });

  it('refuses a write in a read-only transaction', async () => {
    const failed = kysely
      .transaction()
      .setAccessMode('read only')
      .execute(trx => add(trx, 'a'));
    expect(await rejection(failed)).to.include({ code: 'SQLITE_READONLY' });
  });

  it('rolls back a transaction that is never ended', async () => {
    const trx = await connect(db, { transactionTimeout: 1000 }).startTransaction().execute();
    await add(trx, 'forgotten');
    expect(await values()).to.eql([]);
    await rejection(add(trx, 'late'));
    expect(await rejection(trx.commit().execute())).to.include({ code: 'TIMEOUT' });
    expect(await values()).to.eql([]);
  });

  it('streams rows, also in a transaction, and can stop early', async () => {
    await db.insert(
      'todos',
      Array.from({ length: 5000 }, (_, index) => ({ value: `todo ${index}` })),
    );
    const select = target =>
      target
        .selectFrom('todos')
        .select(['id', sql`'?'`.as('mark')])
        .where('id', '>', 10)
        .where(sql`${true}`);
    const rows = [];
    for await (const row of select(kysely).stream()) rows.push(row);
    expect(rows)
      .to.eql(await select(kysely).execute())
      .and.have.length(4990);
    await kysely.transaction().execute(async trx => {
      await trx.deleteFrom('todos').where('id', '<', 100).execute();
      for await (const row of select(trx).stream()) {
        expect(row).to.eql({ id: 100, mark: '?' });
        break;
      }
    });
    expect(await values()).to.have.length(4901);
  });

  it('lists the tables, and closes the database without deleting it', async () => {
    const options = name();
    const handle = await open(options);
    const own = connect(handle);
    await own.schema.createTable('tags').addColumn('label', 'text').execute();
    await own.destroy();
    expect(await rejection(handle.all`SELECT 1`)).to.include({ code: 'CLOSED' });
    const tables = await connect(await open(options)).introspection.getTables();
    expect(tables.map(table => [table.name, table.columns[0].name])).to.eql([['tags', 'label']]);
  });

  describe('migrator', () => {
    const tags = {
      up: target => target.schema.createTable('tags').addColumn('label', 'text').execute(),
      down: target => target.schema.dropTable('tags').execute(),
    };
    const migrator = (target, migrations) =>
      new Migrator({ db: target, provider: { getMigrations: async () => migrations } });
    const hasTags = async () => (await db.get`SELECT 1 FROM sqlite_schema WHERE name = 'tags'`) !== null;

    it('migrates up and down', async () => {
      expect((await migrator(kysely, { tags }).migrateToLatest()).error).to.equal(undefined);
      expect(await hasTags()).to.equal(true);
      expect((await migrator(kysely, { tags }).migrateDown()).error).to.equal(undefined);
      expect(await hasTags()).to.equal(false);
    });

    it('leaves nothing of a migration that fails', async () => {
      const up = target => tags.up(target).then(() => sql`nonsense`.execute(target));
      const { error } = await migrator(kysely, { tags: { up } }).migrateToLatest();
      expect(error).to.include({ code: 'SQLITE_ERROR' });
      expect(await hasTags()).to.equal(false);
    });

    it('runs a migration once when two connections start it together', async () => {
      const options = name();
      const handles = [await open(options), await open(options)];
      const outcomes = await Promise.all(
        handles.map(handle => migrator(connect(handle), { tags }).migrateToLatest()),
      );
      expect(outcomes.map(({ error }) => error)).to.eql([undefined, undefined]);
      expect(outcomes.flatMap(({ results }) => results)).to.have.length(1);
    });

    it('refuses to switch foreign keys where SQLite would ignore it', async () => {
      const up = target => sql`PRAGMA foreign_keys = OFF`.execute(target);
      const { error } = await migrator(kysely, { rebuild: { up } }).migrateToLatest();
      expect(error.message).to.contain('no effect in a transaction');
    });
  });
});
