import { browserPlatform } from '../host/browser-platform.js';
import { startHost } from '../host/host.js';
import type { StartHost } from '../protocol/messages.js';

export const start: StartHost = post => startHost(browserPlatform, post);
