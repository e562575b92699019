import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** Puppeteer's options for the Firefox of this machine, which then looks up no host name. */
export function firefoxOptions() {
  const onPath = process.env.PATH.split(delimiter).flatMap(folder =>
    ['firefox-esr', 'firefox'].map(name => join(folder, name)),
  );
  const executablePath = process.env.FIREFOX_PATH ?? onPath.find(existsSync);
  if (!executablePath)
    throw new Error('Found no Firefox. Install it, or set FIREFOX_PATH to its executable.');
  return {
    browser: 'firefox',
    executablePath,
    headless: true,
    timeout: 120_000,
    extraPrefsFirefox: { 'network.dns.disabled': true, 'network.proxy.type': 0 },
  };
}
