import { chromeLauncher } from '@web/test-runner-chrome';
import { launchOptions } from './test/support/browser.js';
import { runnerConfig } from './test/support/runner-config.js';

export default await runnerConfig([chromeLauncher({ launchOptions: launchOptions() })]);
