import { init } from './setups/classic.js';

Object.assign(globalThis, { sqliteWorker: init });
