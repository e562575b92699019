import { parentPort } from 'node:worker_threads';
import { nodePlatform } from './host/platform/node.js';
import { serve } from './transport/serve.js';

parentPort?.on(
  'message',
  serve(nodePlatform, (message, transfer) => parentPort?.postMessage(message, transfer as never)),
);
