import { launchBrowser } from '../../test/support/browser.js';
import { serve } from '../../test/support/server.js';
import { Tab } from './tab.js';

/** One run of Chromium, with its profile on disk, and the databases that are stored in it. */
export class Lab {
  #chromium;
  #servers = new Map();
  #stored = new Set();
  #tabs = [];
  #databases = 0;
  /** The DevTools session of the browser as a whole. */
  browser;

  static async start() {
    const lab = new Lab();
    lab.#chromium = await launchBrowser({
      protocolTimeout: 300_000,
      // Puppeteer would otherwise attach to each new worker and hold it at its first line.
      targetFilter: target => target.type() === 'browser',
      waitForInitialPage: false,
    });
    lab.browser = await lab.#chromium.target().createCDPSession();
    return lab;
  }

  version() {
    return this.#chromium.version();
  }

  /** A new tab, open until `closeTabs`. Each library has its own origin, and so its own storage. */
  async tab(library) {
    if (!this.#servers.has(library)) this.#servers.set(library, await serve());
    const tab = await Tab.open(this.browser, this.#servers.get(library).origin);
    this.#tabs.push(tab);
    return tab;
  }

  /** Every path that the library's tabs have asked for. The list keeps growing. */
  requests(library) {
    return this.#servers.get(library).requests;
  }

  async closeTabs() {
    for (const tab of this.#tabs.splice(0)) await tab.close();
  }

  /** The name of a database that does not exist yet. */
  emptyDatabase() {
    return `empty-${++this.#databases}`;
  }

  /** The name of the library's database of `megabytes`, or else of 100,000 rows. Filled on first use. */
  async filledDatabase({ library, megabytes }) {
    const name = `filled-${library}-${megabytes ?? 'rows'}`;
    if (!this.#stored.has(name)) {
      await (await this.tab(library)).run('fill', { library, name, megabytes });
      await this.closeTabs();
      this.#stored.add(name);
    }
    return name;
  }

  async close() {
    await this.#chromium.close();
    for (const server of this.#servers.values()) await server.close();
  }
}
