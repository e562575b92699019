import { expect } from 'chai';
import { statements } from '../../demo/console/syntax.js';
import { until } from '../support/async.js';
import { eventually, useDemo } from './demo-page.js';

const NUMBERS = 'WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers)';

describe('demo: console', () => {
  const site = useDemo();

  it('splits a script only where a statement ends', () => {
    const expected = [
      `SELECT 'a;''b', "c;", [d;], \`e;\` /* ; */`,
      '-- why; not\nselect 2',
      'create temp trigger t after insert on a begin select case when 1 then 2 end; delete from b; end',
      'END',
      `SELECT 'unfinished;`,
    ];
    expect([...statements(expected.join(';; '))].map(({ text }) => text)).to.deep.equal(expected);
    expect([...statements('; -- nothing')]).to.deep.equal([]);
  });

  it('changes the list and the tables at once, and traces each statement', async () => {
    const demo = await site.open();
    await demo.add('one');
    await demo.fill('#sql', `UPDATE todos SET done = 1; CREATE VIEW titles AS SELECT title FROM todos`);
    await demo.page.keyboard.down('Control');
    await demo.press('Enter');
    await demo.page.keyboard.up('Control');
    expect(await demo.outcome()).to.match(/^1 change in /);
    await demo.shows('x one');
    await eventually(() => demo.texts('#tables button'), ['titles', 'todos']);

    await demo.run('SELECT * FROM titles');
    expect(await demo.texts('#trace code')).to.include.members([
      'INSERT INTO todos (title) VALUES (one)',
      'UPDATE todos SET done = 1',
      'SELECT * FROM titles',
    ]);
    expect(await demo.text('#trace .time')).to.match(/^\d+\.\d+ m?s$/m);
    await demo.click('#clear-trace');
    expect(await demo.texts('#trace li')).to.deep.equal([]);
  });

  it('shows every column and kind of value, and readable errors', async () => {
    const demo = await site.open();
    await demo.run(`SELECT 'a' AS x, NULL AS x, 7, x'0102' AS __proto__, 9007199254740993 AS big -- end`);
    expect(await demo.result()).to.deep.equal([
      ['x', 'x:1', '7', '__proto__', 'big'],
      ['a', 'NULL', '7', 'BLOB, 2 B', '9007199254740993'],
    ]);
    expect(await demo.run('SELECT * FROM todos')).to.match(/^0 rows in /);
    expect(await demo.result()).to.deep.equal([['id', 'title', 'done']]);

    expect(await demo.run('SELECT * FROM nowhere')).to.equal('Failed.');
    expect(await demo.text('#sql-problem')).to.match(/^SQLITE_ERROR.*no such table: nowhere/);
    expect(await demo.text('#result')).to.equal('');
    expect(await demo.run('-- nothing')).to.match(/^Done in /);
    expect(await demo.text('#sql-problem')).to.equal('');
  });

  it('rolls back a transaction that a run leaves open, and says so', async () => {
    const demo = await site.open();
    const insert = title => `INSERT INTO todos (title) VALUES ('${title}')`;
    for (const script of [`BEGIN; ${insert('a')}`, `savepoint s; ${insert('b')}; SELECT oops; RELEASE s`]) {
      await demo.run(script);
      expect(await demo.text('#sql-problem')).to.include('rolled back');
    }
    await demo.run(`BEGIN; ${insert('kept')}; COMMIT`);
    expect(await demo.text('#sql-problem')).to.equal('');
    await demo.add('typed');
    await demo.shows('kept', 'typed');
  });

  it('stops a query that never ends, while the list keeps working', async () => {
    const demo = await site.open();
    await demo.start(`${NUMBERS} SELECT count(*) FROM numbers`);
    await demo.add('meanwhile');
    await demo.click('#stop');
    expect(await demo.outcome()).to.equal('Stopped.');
    await demo.run('SELECT title FROM todos');
    expect(await demo.result()).to.deep.equal([['title'], ['meanwhile']]);
  });

  it('pages through a million rows, reading a page at a time', async function () {
    this.timeout(90_000);
    const demo = await site.open();
    const turn = async button => {
      await demo.click(button);
      await demo.outcome();
      return (await demo.result()).slice(1).map(([n]) => Number(n));
    };
    const hundredFrom = first => Array.from({ length: 100 }, (_, index) => first + index);

    const outcome = await demo.run(`SELECT 1; ${NUMBERS} SELECT n FROM numbers LIMIT 1e6`);
    expect(outcome).to.match(/^1,000,000 rows/);
    expect(await turn('#next')).to.deep.equal(hundredFrom(101));
    expect(await turn('#last')).to.deep.equal(hundredFrom(999_901));
    expect(await demo.text('#trace li:first-child')).to.include('LIMIT 100 OFFSET 999900');
    expect(await demo.text('#range')).to.equal('999,901–1,000,000');
    expect(await turn('#first')).to.deep.equal(hundredFrom(1));
  });

  it('shows the first rows of an endless result', async () => {
    const demo = await site.open();
    await demo.start(`${NUMBERS} SELECT n FROM numbers`);
    await until(async () => (await demo.result()).length === 101);
    await demo.click('#stop');
    expect(await demo.outcome()).to.equal('Stopped.');
    expect(await demo.text('#result tbody tr:last-child')).to.equal('100');
    await demo.run(`WITH one AS (SELECT 'after') INSERT INTO todos (title) SELECT * FROM one`);
    await demo.shows('after');
  });
});
