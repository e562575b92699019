import { ensureBuilt } from '../scripts/ensure-built.mjs';
import { preparePeers } from './driver/prepare.js';

ensureBuilt();
await preparePeers();
// Only now is what the rest imports sure to be installed.
await import('./main.js');
