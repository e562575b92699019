import { startHost } from '../host/host.js';
import { browserPlatform } from '../host/platform/browser.js';
import type { StartHost } from '../protocol/messages.js';

export const start: StartHost = post => startHost(browserPlatform, post);
