import { expect } from 'chai';
import { BROWSERS, useBrowser } from './support/browsers.js';
import { expectVisits } from './support/expect-visits.js';
import { createProject } from './support/project.js';
import { cdnOptions, useServers } from './support/servers.js';

describe('CDN', () => {
  const serve = useServers();
  let project;
  before(async () => {
    project = await createProject({ apps: ['shared'] });
  });

  async function siteImporting(path, { field, options = {} } = {}) {
    const cdn = await serve(cdnOptions(project, field));
    const page = `<script type="module">
      import * as library from '${cdn.origin}${path}';
      import { report } from './visits.js';
      report(library, ${JSON.stringify(options)});
    </script>`;
    const site = await serve({ folder: project.folder, routes: { '/index.html': page } });
    return { cdn, site, url: `${site.origin}/index.html` };
  }

  for (const browser of BROWSERS) {
    describe(browser, () => {
      const visit = useBrowser(browser);

      for (const field of ['unpkg', 'jsdelivr']) {
        it(`loads from the bare address, redirected by the ${field} field`, async () => {
          const { cdn, url } = await siteImporting('/sqlite-keep', { field });
          await expectVisits(visit, url);
          expect(cdn.requests).to.include('/sqlite-keep/dist/sql-wasm.wasm');
        });
      }

      it('loads the tables entry', async () => {
        const options = { tables: { visits: { at: 'TEXT' } } };
        await expectVisits(visit, (await siteImporting('/sqlite-keep/dist/tables.js', { options })).url);
      });

      it('loads the inline entry in one request', async () => {
        const { cdn, url } = await siteImporting('/sqlite-keep/dist/inline.js');
        await expectVisits(visit, url);
        expect([...new Set(cdn.requests)]).to.eql(['/sqlite-keep/dist/inline.js']);
      });
    });
  }
});
