import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import puppeteer from 'puppeteer-core';
import { bundledChromium } from './bundled-chromium.js';

/** Leads to loopback, yet is no secure context: pages there lack Web Locks and `crypto.randomUUID`. */
export const PLAIN_HTTP_HOST = 'plain.test';

const COMMANDS = ['google-chrome-stable', 'google-chrome', 'chromium', 'chromium-browser', 'chrome'];
const MAC_APPS = ['Google Chrome', 'Chromium'];
const WINDOWS_APPS = ['Google/Chrome/Application/chrome.exe', 'Chromium/Application/chrome.exe'];

// Puppeteer answers this signal by closing its browsers, and would let the tests run on without them.
process.once('SIGTERM', () => process.exit(143));

/** Starts a headless Chromium. Its profile is on disk: in `profile`, or else in a folder that goes on close. */
export function launchBrowser({ profile, ...options } = {}) {
  return puppeteer.launch({ ...launchOptions(options), userDataDir: profile });
}

/** Puppeteer's options for the Chromium of this machine, which can then reach nothing but loopback. */
export function launchOptions({ args = [], ...options } = {}) {
  const chromium = findChromium();
  const loopback = `MAP ${PLAIN_HTTP_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost`;
  // The sandbox does not start as root, and the bundled browser comes without its helper.
  const unsandboxed = process.getuid?.() === 0 || chromium.headless === 'shell';
  return {
    ...chromium,
    timeout: 120_000,
    ...options,
    args: [
      ...(unsandboxed ? ['--no-sandbox'] : []),
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-gpu',
      '--no-proxy-server',
      `--host-resolver-rules=${loopback}`,
      ...args,
    ],
  };
}

function findChromium() {
  const { CHROME_PATH } = process.env;
  if (CHROME_PATH === 'bundled') return bundledChromium();
  if (CHROME_PATH && !existsSync(CHROME_PATH)) throw new Error(`CHROME_PATH names no file: ${CHROME_PATH}`);
  const executablePath = CHROME_PATH || usualPlaces().find(isBrowser);
  if (executablePath) return { executablePath, headless: true };
  if (process.platform === 'linux' && process.arch === 'x64') return bundledChromium();
  throw new Error('Found no Chrome or Chromium. Install one, or set CHROME_PATH to its executable.');
}

function usualPlaces() {
  const { PATH = '', PROGRAMFILES, 'PROGRAMFILES(X86)': PROGRAMFILES_X86, LOCALAPPDATA } = process.env;
  const within = (folders, names) =>
    folders.filter(Boolean).flatMap(folder => names.map(name => join(folder, name)));
  return [
    ...within(PATH.split(delimiter), COMMANDS),
    ...within(
      ['/Applications', join(homedir(), 'Applications')],
      MAC_APPS.map(app => `${app}.app/Contents/MacOS/${app}`),
    ),
    ...within([PROGRAMFILES, PROGRAMFILES_X86, LOCALAPPDATA], WINDOWS_APPS),
  ];
}

function isBrowser(path) {
  // Ubuntu has a chromium-browser that only asks for a snap to be installed.
  return existsSync(path) && (process.platform !== 'linux' || spawnSync(path, ['--version']).status === 0);
}
