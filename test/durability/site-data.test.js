import { expect } from 'chai';
import { eachTabMode, rejection, useSite } from '../support/tabs.js';

const NOTES = "CREATE TABLE notes AS SELECT 'first' AS text, randomblob(3e6) AS padding";
const notesOf = tab => tab.column('SELECT text FROM notes');
const add = (tab, text, size = 0) => tab.rows('INSERT INTO notes VALUES (?, randomblob(?))', [text, size]);

async function expectStored(tab, notes) {
  await tab.reload();
  expect(await notesOf(tab)).to.eql(notes);
  expect(await tab.column('PRAGMA integrity_check')).to.eql(['ok']);
}

describe("the browser's own quota", () => {
  const site = useSite();

  eachTabMode(site, ({ open }) => {
    it('refuses a write that does not fit with STORAGE_FULL, and takes one that does', async () => {
      const { origin } = site.server;
      const tab = await site.tab();
      await tab.clearSiteData();
      // Before anything is stored, because Chromium remembers for a while how much room there was.
      await tab.send('Storage.overrideQuotaForOrigin', { origin, quotaSize: 12e6 });
      const writer = await open();
      await writer.rows(NOTES);
      expect((await rejection(add(writer, 'too large', 14e6))).code).to.equal('STORAGE_FULL');
      expect(await notesOf(writer)).to.eql(['first']);
      await add(writer, 'small');
      await expectStored(writer, ['first', 'small']);
    });
  });
});

describe('site data cleared under open handles', () => {
  const site = useSite();

  function declareIndexedDb({ open }) {
    it('is stored again, whole, by the next write', async () => {
      const tab = await open();
      await tab.rows(NOTES);
      await tab.clearSiteData();
      await add(tab, 'second');
      await expectStored(tab, ['first', 'second']);
    });

    it('is stored again, whole, by a transaction that was open', async () => {
      const tab = await open();
      await tab.rows(NOTES);
      await tab.rows('BEGIN');
      await add(tab, 'second');
      await tab.clearSiteData();
      await tab.rows('COMMIT');
      await expectStored(tab, ['first', 'second']);
    });

    it('keeps the later writes of two tabs', async () => {
      const tabs = await Promise.all([open(), open()]);
      await tabs[0].rows(NOTES);
      expect(await notesOf(tabs[1])).to.eql(['first']);
      await tabs[0].clearSiteData();
      await add(tabs[0], 'second');
      await add(tabs[1], 'third');
      await expectStored(tabs[0], ['first', 'second', 'third']);
    });

    it('never mixes the old file with one that a new tab started', async () => {
      const old = await open();
      await old.rows(NOTES);
      await old.clearSiteData();
      const fresh = await open();
      await fresh.rows("CREATE TABLE notes AS SELECT 'fresh' AS text, NULL AS padding");
      expect((await rejection(add(old, 'second'))).code).to.equal('CLOSED');
      await expectStored(fresh, ['fresh']);
    });
  }

  eachTabMode(site, declareIndexedDb, { storages: ['indexeddb'] });

  eachTabMode(
    site,
    ({ open }) => {
      it('leaves no partial file', async () => {
        const tab = await open();
        await tab.rows(NOTES);
        await tab.clearSiteData();
        const [{ status }] = await Promise.allSettled([add(tab, 'second')]);
        if (status === 'fulfilled') return expectStored(tab, ['first', 'second']);
        await tab.reload();
        expect(await tab.rows('SELECT name FROM sqlite_schema')).to.eql([]);
      });
    },
    { storages: ['opfs'] },
  );
});
