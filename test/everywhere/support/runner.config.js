// Runs the behaviour suite in the browser that BROWSER names, with `/dist/` taken from the folder INSTALLED.
import { chromeLauncher } from '@web/test-runner-chrome';
import { webdriverLauncher } from '@web/test-runner-webdriver';
import { launchOptions } from '../../support/browser.js';
import { runnerConfig } from '../../support/runner-config.js';
import { sendFile } from '../../support/server.js';
import { firefoxOptions } from './firefox.js';
import { startWebKitDriver } from './webkit.js';

const { BROWSER, INSTALLED, FILES } = process.env;

const LAUNCHERS = {
  Chromium: () => chromeLauncher({ launchOptions: launchOptions() }),
  Firefox: () => chromeLauncher({ launchOptions: firefoxOptions() }),
  WebKit: async () => webdriverLauncher((await startWebKitDriver()).options),
};

function serveInstalled(context, next) {
  if (!context.path.startsWith('/dist/')) return next();
  context.respond = false;
  return sendFile(context.res, context.path, INSTALLED);
}

const config = await runnerConfig([await LAUNCHERS[BROWSER]()]);

export default {
  ...config,
  files: FILES?.split(',') ?? ['test/behaviour/*.test.js'],
  // The tests that write many megabytes take longer in these browsers.
  testFramework: { config: { ...config.testFramework.config, timeout: 90_000 } },
  middleware: [serveInstalled, ...config.middleware],
};
