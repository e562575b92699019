import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { expect } from 'chai';
import { eachMode, rejection, sleep, uniqueName, until } from '../support/modes.js';
import { program, useProcesses } from '../support/processes.js';

async function increment(db, times) {
  for (let done = 0; done < times; done++) {
    await db.transaction(async tx => {
      const { n } = await tx.get`SELECT n FROM counter`;
      await tx.query`UPDATE counter SET n = ${n + 1}`;
    });
  }
}

async function hold(db) {
  await db.execute('BEGIN; UPDATE counter SET n = -1');
  console.log('holding');
  setInterval(() => {}, 1000);
}

eachMode("a file's lock", ({ open, mode }) => {
  const start = useProcesses();
  let name;
  let db;
  const counter = async (handle = db) => (await handle.get`SELECT n FROM counter`).n;
  beforeEach(async () => {
    name = uniqueName();
    db = await open({ name, busyTimeout: 15_000 });
    await db.execute('CREATE TABLE counter (n); INSERT INTO counter VALUES (0)');
  });

  /** The ticket of a holder in another container, whose process cannot be looked up. */
  function plantForeignHolder(renewed) {
    mkdirSync(`${name}-lock`, { recursive: true });
    writeFileSync(`${name}-lock/held.1-a.000000000000-1.${renewed}`, '');
  }

  it('loses no update between handles and processes, also through a symbolic link', async () => {
    const link = uniqueName();
    symlinkSync(name, link);
    const children = [name, link].map(path => start({ mode, name: path }, increment, 20));
    const handles = [db, await open({ name: link })];
    await until(counter, 20_000);
    await Promise.all(handles.map(handle => increment(handle, 20)));
    expect(await Promise.all(children.map(child => child.exited))).to.eql([0, 0]);
    expect(await counter()).to.equal(80);
  });

  it('gives a turn to a waiter while another process writes without pause', async () => {
    start({ mode, name }, increment, 1e9);
    await until(counter, 20_000);
    for (let turn = 0; turn < 10; turn++) await db.query`CREATE TABLE IF NOT EXISTS turns (n)`;
    const before = await counter();
    await until(async () => (await counter()) > before);
  });

  it('rejects with SQLITE_BUSY while the holder lives, even if stopped', async () => {
    const impatient = await open({ name, busyTimeout: 200 });
    const child = start({ mode, name }, hold);
    await child.printed();
    child.signal('SIGSTOP');
    expect((await rejection(counter(impatient))).code).to.equal('SQLITE_BUSY');
  });

  it('passes from a killed process to each waiter in turn', async () => {
    const handles = [
      db,
      await open({ name, busyTimeout: 15_000 }),
      await open({ name, busyTimeout: 15_000 }),
    ];
    const child = start({ mode, name }, hold);
    await child.printed();
    const waiting = Promise.all(handles.map(handle => increment(handle, 5)));
    await sleep(50);
    await child.kill();
    await waiting;
    expect(await counter()).to.equal(15);
  });

  it('passes on from a terminated worker thread', async () => {
    const source = encodeURIComponent(program({ mode, name }, hold));
    const worker = new Worker(new URL(`data:text/javascript,${source}`), { stdout: true });
    await once(worker.stdout, 'data');
    await worker.terminate();
    expect(await counter()).to.equal(0);
  });

  it('waits for a holder that it cannot look up, until that has long been silent', async () => {
    const impatient = await open({ name, busyTimeout: 100 });
    plantForeignHolder(Date.now());
    expect((await rejection(counter(impatient))).code).to.equal('SQLITE_BUSY');
    rmSync(`${name}-lock`, { recursive: true });
    plantForeignHolder(Date.now() - 11_000);
    expect(await counter(impatient)).to.equal(0);
  });

  it('stops a holder that was taken for dead from committing', async () => {
    await db.execute('BEGIN; UPDATE counter SET n = 5');
    rmSync(`${name}-lock`, { recursive: true, maxRetries: 5 });
    await sleep(250);
    expect((await rejection(db.execute('COMMIT'))).code).to.equal('STORAGE_FAILED');
    expect(await counter(await open({ name }))).to.equal(0);
    expect(await counter()).to.equal(0);
  });

  it('is free between calls, for a process that blocks its thread', async () => {
    await increment(db, 1);
    expect(readdirSync(`${name}-lock`)).to.eql([]);
    const source = program({ mode, name }, increment, 1);
    expect(spawnSync(process.execPath, ['--input-type=module', '--eval', source]).status).to.equal(0);
    expect(await counter()).to.equal(2);
  });

  it('has one leader among processes, and the next when that is killed', async () => {
    const child = start({ mode, name }, handle =>
      handle.lead(() => {
        console.log('leading');
        return new Promise(() => setInterval(() => {}, 1000));
      }),
    );
    await child.printed();
    let leads = false;
    const leading = db.lead(() => {
      leads = true;
    });
    await sleep(200);
    expect(leads).to.equal(false);
    await child.kill();
    await leading;
    expect(leads).to.equal(true);
  });
});
