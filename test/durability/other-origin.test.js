import { expect } from 'chai';
import { serve } from '../support/server.js';
import { eachTabMode, useSite } from '../support/tabs.js';

describe('one import from another origin', () => {
  const site = useSite();
  let cdn;
  before(async () => {
    cdn = await serve({ cors: true });
  });
  after(() => cdn.close());

  eachTabMode(site, ({ open }) => {
    it('needs no option, and stores under the origin of the page', async () => {
      site.server.requests.length = 0;
      const tab = await open({ entry: `${cdn.origin}/dist/index.js` });
      await tab.rows("CREATE TABLE notes AS SELECT 'kept' AS text");
      expect(site.server.requests.filter(path => path.startsWith('/dist/'))).to.eql([]);
      await tab.reload({ entry: '/dist/index.js' });
      expect(await tab.column('SELECT text FROM notes')).to.eql(['kept']);
    });
  });
});
