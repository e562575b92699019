import { expect } from 'chai';
import { eachTabMode, useSite } from '../support/tabs.js';

describe('a reload', () => {
  const site = useSite();

  /** Reloads in the very task that `write` resolves in. */
  async function reloadAfter(tab, write) {
    const loaded = tab.page.waitForNavigation();
    await tab.page.evaluate(`void (${write})(db).then(() => location.reload())`);
    await loaded;
  }

  eachTabMode(site, ({ open, mode, storage }) => {
    it('keeps whatever was awaited an instant before', async () => {
      const steps = [
        [db => db.query`CREATE TABLE notes (text PRIMARY KEY)`, []],
        [db => db.query`REPLACE INTO notes VALUES ('a')`, ['a']],
        [db => db.get`INSERT INTO notes VALUES ('b'), ('c') RETURNING text`, ['a', 'b', 'c']],
        [db => db.transaction(tx => tx.query`DELETE FROM notes WHERE text < 'c'`), ['c']],
      ];
      const tab = await open();
      for (const [write, expected] of steps) {
        await reloadAfter(tab, write);
        await tab.open({ name: site.name, mode, storage });
        expect(await tab.column('SELECT text FROM notes')).to.eql(expected);
      }
    });

    it('keeps throttled writes once the tab has been hidden', async () => {
      const tab = await open({ timeout: 60_000 });
      await tab.run(async db => {
        await db.query`CREATE TABLE notes (text)`;
        await db.flush();
        await db.query`INSERT INTO notes VALUES ('pending')`;
      });
      // Freezing hides the page first, also where a headless browser has no tab strip.
      await tab.freeze();
      await tab.resume();
      expect(await tab.run(() => document.visibilityState)).to.equal('hidden');
      await tab.idle();
      await tab.crash();
      expect(await (await open()).column('SELECT text FROM notes')).to.eql(['pending']);
    });
  });
});
