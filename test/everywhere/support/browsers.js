import puppeteer from 'puppeteer-core';
import { remote } from 'webdriverio';
import { until } from '../../support/async.js';
import { launchBrowser } from '../../support/browser.js';
import { firefoxOptions } from './firefox.js';
import { startWebKitDriver } from './webkit.js';

const LAUNCHERS = {
  Chromium: async () => drive(await launchBrowser()),
  Firefox: async () => drive(await puppeteer.launch(firefoxOptions())),
  async WebKit() {
    const { options, stop } = await startWebKitDriver();
    const session = await remote(options);
    return {
      goto: url => session.navigateTo(url),
      title: () => session.getTitle(),
      close: () => session.deleteSession().finally(stop),
    };
  },
};

export const BROWSERS = Object.keys(LAUNCHERS);

async function drive(browser) {
  const page = await browser.newPage();
  return {
    goto: url => page.goto(url, { timeout: 60_000 }),
    // A development server may reload the page while it is being read.
    title: () => page.title().catch(() => ''),
    close: () => browser.close(),
  };
}

/** Gives the enclosing suite a browser. `visit(url)` resolves to the JSON that the page puts in its title. */
export function useBrowser(name = 'Chromium') {
  let browser;
  before(async () => {
    browser = await LAUNCHERS[name]();
  });
  after(() => browser?.close());
  return async function visit(url) {
    await browser.goto('about:blank');
    await browser.goto(url);
    return JSON.parse(await until(async () => (await browser.title()).match(/^[[{].*/)?.[0], 60_000));
  };
}
