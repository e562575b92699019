import { browserPlatform } from './host/platform/browser.js';
import { hasWebLocks, webLock } from './storage/locks/mutex.js';
import { serve } from './transport/serve.js';

// A page or a server that imports this by mistake is left alone.
if ('DedicatedWorkerGlobalScope' in globalThis) {
  const receive = serve(browserPlatform, (message, transfer) => postMessage(message, { transfer }));
  addEventListener('message', ({ data }) => receive(data));
  // The page asks for this lock too, and so learns when the worker is gone.
  const lifeline = `sqlite-keep-worker:${Math.random()}`;
  if (hasWebLocks())
    webLock(lifeline, {}).then(
      () => postMessage({ lifeline }),
      () => {},
    );
}
