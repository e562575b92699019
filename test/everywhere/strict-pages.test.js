import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { launchBrowser } from '../support/browser.js';
import { sendFile } from '../support/server.js';
import { countVisit } from './apps/shared/visits.js';
import { BROWSERS, useBrowser } from './support/browsers.js';
import { expectVisits } from './support/expect-visits.js';
import { createProject } from './support/project.js';
import { cdnOptions, useServers } from './support/servers.js';

const STRICT = "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'";
const DIST = '/node_modules/sqlite-keep/dist';

describe('Strict pages', () => {
  const serve = useServers();
  let project;
  before(async () => {
    project = await createProject({ apps: ['shared'] });
  });

  /** A site that sends the policy with every file, so that it binds the worker too. */
  async function site(policy, { entry = `${DIST}/tables.js`, main = 'report(library)' } = {}) {
    const files = {
      '/index.html': '<script type="module" src="main.js"></script>',
      '/main.js': `import * as library from '${entry}'; import { report } from './visits.js'; ${main}`,
    };
    const send = (request, response) => {
      const { pathname } = new URL(request.url, 'http://127.0.0.1');
      response.setHeader('content-security-policy', policy);
      if (!files[pathname]) return sendFile(response, pathname, project.folder);
      response.setHeader('content-type', pathname.endsWith('.js') ? 'text/javascript' : 'text/html');
      response.end(files[pathname]);
    };
    const { origin } = await serve({ routes: new Proxy({}, { get: () => send }) });
    return `${origin}/index.html`;
  }

  for (const browser of BROWSERS) {
    describe(browser, () => {
      const visit = useBrowser(browser);

      it("works with only 'self' and 'wasm-unsafe-eval', and breaks no rule on the way", async () => {
        const main = `addEventListener('securitypolicyviolation', event => { globalThis.broken = event.effectiveDirective; });
          await report(library, { tables: { visits: { at: 'TEXT' } } }).then(() => {
            if (globalThis.broken) document.title = JSON.stringify([broken]);
          });`;
        await expectVisits(visit, await site(STRICT, { main }));
      });

      it('works from a CDN that the policy lists', async () => {
        const { origin } = await serve(cdnOptions(project));
        const policy = `script-src 'self' ${origin} 'wasm-unsafe-eval'; worker-src blob: ${origin}; connect-src ${origin}`;
        await expectVisits(visit, await site(policy, { entry: `${origin}/sqlite-keep` }));
      });

      it('works inline where blob: workers are allowed', async () => {
        await expectVisits(visit, await site(`${STRICT}; worker-src blob:`, { entry: `${DIST}/inline.js` }));
      });

      it("names 'wasm-unsafe-eval' when it is missing", async () => {
        const { init, worker } = await visit(await site("default-src 'self'"));
        for (const failure of [init, worker]) expect(failure).to.match(/^LOAD_FAILED.*wasm-unsafe-eval/);
      });

      it('names connect-src when it blocks the wasm file', async () => {
        const { init, worker } = await visit(await site(`${STRICT}; connect-src 'none'`));
        for (const failure of [init, worker]) expect(failure).to.match(/^LOAD_FAILED.*connect-src/);
      });

      it('names worker-src when it blocks the worker', async () => {
        for (const [policy, entry] of [[`${STRICT}; worker-src 'none'`], [STRICT, `${DIST}/inline.js`]]) {
          const { init, worker } = await visit(await site(policy, { entry }));
          expect(init).to.equal(1);
          expect(worker).to.match(/^(LOAD|WORKER)_FAILED.*worker-src/);
        }
      });

      it("runs a function with init, and names 'unsafe-eval' for one sent to a worker", async () => {
        const main = `const twice = async open => {
            const db = await open({ storage: 'memory' });
            await db.create_function('twice', x => x * 2);
            return (await db.execute('SELECT twice(21)')).rows[0][0];
          };
          const outcomes = [library.init, library.SQLiteWorker].map(open => twice(open).catch(error => error.message));
          document.title = JSON.stringify(await Promise.all(outcomes));`;
        const [init, worker] = await visit(await site(STRICT, { main }));
        expect(init).to.equal(42);
        expect(worker).to.contain("'unsafe-eval'");
      });
    });
  }

  describe("a Manifest V3 extension's service worker", () => {
    const POLICY = { extension_pages: "script-src 'self' 'wasm-unsafe-eval'; object-src 'self'" };
    const LOADERS = {
      classic: "importScripts('sqlite/sw-tables.js'); const init = sqliteWorker;",
      module: "import { init } from './sqlite/init.js';",
    };

    async function createExtension(type, policy) {
      const { folder, installed, write } = await createProject();
      const background = { service_worker: 'background.js', ...(type === 'module' && { type }) };
      const manifest = { manifest_version: 3, name: 'Visits', version: '1', background };
      write('extension/manifest.json', JSON.stringify({ ...manifest, content_security_policy: policy }));
      write('extension/page.html', '');
      write(
        'extension/background.js',
        `${LOADERS[type]}
        ${countVisit}
        chrome.runtime.onMessage.addListener((message, sender, reply) => {
          countVisit(init, { name: 'visits', ${type === 'classic' ? "dist: 'sqlite'" : ''} }).then(reply);
          return true;
        });`,
      );
      cpSync(join(installed, 'dist'), join(folder, 'extension/sqlite'), { recursive: true });
      return join(folder, 'extension');
    }

    async function ask(extension) {
      const browser = await launchBrowser({ pipe: true, enableExtensions: true });
      try {
        const id = await browser.installExtension(extension);
        const page = await browser.newPage();
        await browser.waitForTarget(target => target.url().endsWith('/background.js'));
        await page.goto(`chrome-extension://${id}/page.html`);
        return await page.evaluate(async () => [
          await chrome.runtime.sendMessage(''),
          await chrome.runtime.sendMessage(''),
        ]);
      } finally {
        await browser.close();
      }
    }

    for (const type of Object.keys(LOADERS)) {
      it(`keeps its data as a ${type} script`, async () => {
        expect(await ask(await createExtension(type, POLICY))).to.eql([1, 2]);
      });
    }

    it("names 'wasm-unsafe-eval' under the default policy", async () => {
      const [failure] = await ask(await createExtension('module'));
      expect(failure).to.match(/^LOAD_FAILED.*wasm-unsafe-eval/);
    });
  });
});
