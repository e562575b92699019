import { expect } from 'chai';
import { until, useSite } from '../support/tabs.js';

/** Answers each message `{ options, text }` with the rows of that SQL. */
const script = entry => `
  importScripts('${entry}');
  let opening;
  oninstall = () => skipWaiting();
  onmessage = event => {
    const { options, text } = event.data;
    const fresh = !opening;
    opening ??= sqliteWorker(options);
    event.waitUntil(
      opening.then(db => db.execute(text)).then(
        ({ rows }) => event.ports[0].postMessage({ rows, fresh }),
        error => event.ports[0].postMessage({ error: error.message }),
      ),
    );
  };`;

describe('a service worker', () => {
  const site = useSite();

  /** Registers a service worker from a new tab, and resolves to ways to query it and to stop it. */
  async function register(entry, options) {
    const path = `/${site.name}/service.js`;
    site.server.routes[path] = script(entry);
    const tab = await site.tab();
    await tab.run(async (_, path) => {
      globalThis.registration = await navigator.serviceWorker.register(path);
    }, path);
    await until(() => tab.run(() => registration.active?.state === 'activated'));
    const post = (_, message) =>
      new Promise(resolve => {
        const { port1, port2 } = new MessageChannel();
        port1.onmessage = ({ data }) => resolve(data);
        registration.active.postMessage(message, [port2]);
      });
    return {
      ask: text => tab.run(post, { text, options: { name: site.name, dist: '/dist', ...options } }),
      async stop() {
        await tab.send('ServiceWorker.enable');
        await tab.send('ServiceWorker.stopAllWorkers');
      },
    };
  }

  it('opens a file from a URL through sw.js, and keeps an edit when it is stopped', async () => {
    const source = await site.open({ storage: 'memory' });
    await source.rows("CREATE TABLE notes AS SELECT 'seed' AS text");
    site.server.routes['/seed.sqlite'] = Buffer.from(await source.run(async db => [...(await db.export())]));
    const worker = await register('/dist/sw.js', { database: '/seed.sqlite' });
    expect(await worker.ask("INSERT INTO notes VALUES ('edit')")).to.eql({ rows: [], fresh: true });
    await worker.stop();
    expect(await worker.ask('SELECT text FROM notes')).to.eql({ rows: [['seed'], ['edit']], fresh: true });
    expect(site.server.requests.filter(path => path === '/seed.sqlite')).to.have.length(1);
  });

  it('creates tables through sw-tables.js', async () => {
    const worker = await register('/dist/sw-tables.js', {
      tables: { notes: { id: 'INTEGER PRIMARY KEY', text: 'TEXT' } },
    });
    await worker.ask("INSERT INTO notes (text) VALUES ('edit')");
    await worker.stop();
    expect(await worker.ask('SELECT * FROM notes')).to.eql({ rows: [[1, 'edit']], fresh: true });
  });

  it('names sw-tables.js when sw.js is given tables', async () => {
    const worker = await register('/dist/sw.js', { tables: { notes: { text: 'TEXT' } } });
    expect((await worker.ask('SELECT 1')).error).to.include('sw-tables');
  });

  it('shares a name with tabs in both modes, and blocks nobody when stopped in a transaction', async () => {
    const worker = await register('/dist/sw.js');
    const tabs = await Promise.all([site.open({ mode: 'init' }), site.open({ mode: 'worker' })]);
    const runners = [async text => (await worker.ask(text)).rows, ...tabs.map(tab => text => tab.rows(text))];
    await Promise.all(
      runners.map(async run => {
        await run('CREATE TABLE IF NOT EXISTS counter AS SELECT 0 AS count');
        for (let round = 0; round < 10; round++) await run('UPDATE counter SET count = count + 1');
      }),
    );
    for (const run of runners) expect(await run('SELECT count FROM counter')).to.eql([[30]]);

    expect(await worker.ask('BEGIN; UPDATE counter SET count = 0 RETURNING count')).to.deep.include({
      rows: [[0]],
    });
    await worker.stop();
    await tabs[0].rows('UPDATE counter SET count = count + 1');
    for (const run of runners) expect(await run('SELECT count FROM counter')).to.eql([[31]]);
  });
});
