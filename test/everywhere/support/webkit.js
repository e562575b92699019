import { freePort } from '../../support/server.js';
import { start } from './commands.js';
import { temporaryFolder } from './project.js';

/** Starts WebKitGTK's driver on a display of its own. Resolves to WebdriverIO's `options`, and `stop`. */
export async function startWebKitDriver() {
  const port = await freePort();
  const home = temporaryFolder();
  const stop = await start(
    home,
    ['xvfb-run', '--auto-servernum', 'WebKitWebDriver', '--host=127.0.0.1', `--port=${port}`],
    `http://127.0.0.1:${port}/status`,
    { XDG_DATA_HOME: home, XDG_CACHE_HOME: home, WEBKIT_DISABLE_COMPOSITING_MODE: '1' },
  );
  const capabilities = { browserName: 'MiniBrowser', 'wdio:enforceWebDriverClassic': true };
  return { stop, options: { hostname: '127.0.0.1', port, path: '/', logLevel: 'error', capabilities } };
}
