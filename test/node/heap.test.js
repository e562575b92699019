import { expect } from 'chai';
import { init } from '../../dist/node.js';

describe('the wasm heap', () => {
  const { instantiate } = WebAssembly;
  let instance;

  before(() => {
    WebAssembly.instantiate = async (...args) => {
      instance = await instantiate(...args);
      return instance;
    };
  });

  after(() => {
    WebAssembly.instantiate = instantiate;
  });

  it('does not grow over many calls, failed ones and distinct texts included', async () => {
    // A URL of its own gets an engine of its own.
    const dist = new URL('../../%64ist/', import.meta.url);
    const large = 'x'.repeat(100_000);
    async function round(number) {
      const db = await init({ storage: 'memory', dist });
      await db.create_function('fail', text => {
        throw new Error(text);
      });
      await db.create_function('same', text => text);
      await db.create_aggregate('last', { step: (_, text) => text });
      await db.query`CREATE TABLE t (a UNIQUE); INSERT INTO t VALUES (${large})`;
      for (let call = 0; call < 4; call++) {
        await Promise.allSettled([
          db.query`INSERT INTO t VALUES (${large})`,
          db.get`SELECT fail(${large})`,
          db.get`SELECT same(a), last(a) FROM t`,
          db.execute(`SELECT 1; SELECT '${large}' FROM gone`),
          db.execute(`SELECT '${large}', ?`),
          db.stream`SELECT a FROM t, json_each('[1,2,3,4,5,6,7,8,9,10,11,12]')`.return(),
        ]);
      }
      await db.execute(`SELECT ${number}`);
      return db;
    }
    const kept = await round(0);
    const { memory, table } = Object.fromEntries(
      Object.values(instance.exports).map(item => [item.constructor.name.toLowerCase(), item]),
    );
    await (await round(0)).close();
    const before = [memory.buffer.byteLength, table.length];
    for (let number = 0; number < 60; number++) await (await round(number)).close();
    for (let number = 0; number < 1000; number++)
      await kept.execute(`SELECT ${number}, '${large.slice(85_000)}' AS a`);
    expect([memory.buffer.byteLength, table.length]).to.deep.equal(before);
    await kept.close();
  });
});
