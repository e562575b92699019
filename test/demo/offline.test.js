import { appendFileSync, cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { serveDemo } from '../../scripts/serve-demo.mjs';
import { until } from '../support/async.js';
import { root } from '../support/server.js';
import { eventually, stopServer, useDemo } from './demo-page.js';

// Offline here means that the server is gone: emulation would not reach every worker.
describe('demo: offline', () => {
  const site = useDemo();
  let folder, server, origin, demo;

  beforeEach(async () => {
    folder = mkdtempSync(join(tmpdir(), 'sqlite-keep-demo-'));
    for (const name of ['demo', 'dist']) cpSync(join(root, name), join(folder, name), { recursive: true });
    server = await serveDemo(folder, 0);
    origin = `http://127.0.0.1:${server.address().port}`;
    demo = await site.open({ origin });
    await eventually(() => demo.text('#offline'), 'Yes');
  });
  afterEach(async () => {
    await stopServer(server);
    rmSync(folder, { recursive: true });
  });

  it('works after one visit', async () => {
    await demo.add('online');
    await stopServer(server);
    await demo.page.close();

    demo = await site.open({ origin, path: '/index.html?from=bookmark#/active' });
    await demo.add('offline');
    const failed = [];
    demo.page.on('requestfailed', request => failed.push(request.url()));
    await demo.reload();
    await demo.shows('online', 'offline');
    expect(await demo.run('SELECT * FROM todos')).to.match(/^2 rows/);
    expect(failed).to.deep.equal([]);
  });

  it('picks up a new build on the next load, and keeps that one for offline', async () => {
    const build = () => demo.page.evaluate(() => [globalThis.demoBuild, globalThis.libraryBuild]);
    await demo.add('kept');
    appendFileSync(join(folder, 'demo/page.js'), '\nglobalThis.demoBuild = 2;');
    appendFileSync(join(folder, 'dist/tables.js'), '\nglobalThis.libraryBuild = 2;');
    await demo.reload();
    expect(await build()).to.deep.equal([2, 2]);

    const copied = async () => (await (await caches.match('page.js')).text()).includes('demoBuild');
    await until(() => demo.page.evaluate(copied));
    await stopServer(server);
    await demo.reload();
    expect(await build()).to.deep.equal([2, 2]);
    await demo.shows('kept');
  });
});
