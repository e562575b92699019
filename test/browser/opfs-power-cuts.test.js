import { expect } from 'chai';
import { eachMode, uniqueName } from '../support/modes.js';
import { filesOf, watchedOpfs, writeFiles } from '../support/opfs.js';
import { seeded } from '../support/seeded.js';

const CUTS = 10;
const SECTOR = 4096;

const rows = count => `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})
  INSERT INTO notes (body) SELECT hex(randomblob(500)) FROM n`;

/** Small commits that fill the log until it is folded, and large ones that go through the journal. */
const STEPS = [
  rows(1),
  ...Array(5).fill(rows(250)),
  'DELETE FROM notes WHERE id % 50 = 0',
  rows(1500),
  'UPDATE notes SET body = hex(randomblob(500))',
  rows(2),
  'DELETE FROM notes WHERE id > 100',
  'VACUUM',
  rows(3),
];

const stateOf = async db =>
  JSON.stringify(await db.all`SELECT id, substr(body, 1, 4) || substr(body, -4) FROM notes`);

/** The files after `trace`, of which `survives` picks among the sectors and resizings not yet flushed. */
function replay(initial, trace, survives) {
  return Object.fromEntries(
    Object.entries(initial).map(([name, start]) => {
      const steps = trace.filter(step => step.file === name);
      const flushed = steps.findLastIndex(step => step.action === 'flush');
      const bytes = new Uint8Array(8 << 20);
      let size = start.length;
      bytes.set(start);
      steps.forEach((step, index) => {
        const lasts = () => index < flushed || survives();
        if (step.action === 'truncate' && lasts()) {
          bytes.fill(0, step.size, size);
          size = step.size;
        }
        if (step.action !== 'write') return;
        for (let from = step.at, end = from + step.bytes.length, to; from < end; from = to) {
          to = Math.min(end, from - (from % SECTOR) + SECTOR);
          if (!lasts()) continue;
          bytes.set(step.bytes.subarray(from - step.at, to - step.at), from);
          size = Math.max(size, to);
        }
      });
      return [name, bytes.subarray(0, size)];
    }),
  );
}

eachMode(
  'OPFS, cut off at any step',
  ({ open }) => {
    for (const [title, durability, survival, keepsAcknowledged] of [
      ['keeps every acknowledged commit when the process is killed', 'commit', 1, true],
      ['keeps an earlier commit whole through a power cut', 'commit', 0.7, false],
      ["keeps every acknowledged commit through a power cut with 'strict'", 'strict', 0.7, true],
    ]) {
      it(title, async function () {
        this.timeout(60_000);
        const name = uniqueName();
        const creator = await open({ name });
        await creator.query`CREATE TABLE notes (id INTEGER PRIMARY KEY, body)`;
        await creator.close();
        const initial = await filesOf(name);

        const opfs = watchedOpfs();
        const db = await open({ name, durability, pragmas: { cache_size: 400 }, ...opfs.options });
        const trace = [];
        const commits = [{ state: await stateOf(db), steps: 0 }];
        for (const step of STEPS) {
          await db.execute(step);
          trace.push(
            ...(await opfs.takeTrace()).filter(({ action, file }) => action !== 'read' && file in initial),
          );
          commits.push({ state: await stateOf(db), steps: trace.length });
        }
        await db.close();

        // Most is at stake just before a flush, and just after an acknowledgement.
        const random = seeded(durability.length + survival * 10);
        const moments = trace.flatMap((step, index) => (step.action === 'flush' ? [index] : []));
        moments.push(...commits.map(commit => commit.steps));
        for (let round = 0; round < CUTS; round++) {
          const cut = moments[Math.floor(((round + random()) / CUTS) * moments.length)];
          await writeFiles(
            name,
            replay(initial, trace.slice(0, cut), () => random() < survival),
          );
          const survivor = await open({ name });
          expect(await survivor.all`PRAGMA integrity_check`, `step ${cut}`).to.eql([
            { integrity_check: 'ok' },
          ]);
          const acknowledged = commits.findLastIndex(commit => commit.steps <= cut);
          const allowed = commits.slice(keepsAcknowledged ? acknowledged : 0, acknowledged + 2);
          const state = await stateOf(survivor);
          expect(
            allowed.some(commit => commit.state === state),
            `step ${cut}`,
          ).to.equal(true);
          await survivor.close();
        }
      });
    }
  },
  { storages: ['opfs'] },
);
