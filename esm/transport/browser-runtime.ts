import type { Runtime } from './link.js';

export const browserRuntime: Runtime = {
  defaultStorage: 'indexeddb',
  resolve: url => new URL(url, globalThis.document?.baseURI ?? globalThis.location?.href).href,
  fetch: url => fetch(url),

  attend(leaving) {
    const listening = new AbortController();
    const { signal } = listening;
    if (globalThis.document) {
      const whenHidden = (): void => {
        if (document.visibilityState === 'hidden' || document.hidden) leaving();
      };
      document.addEventListener('visibilitychange', whenHidden, { signal });
      document.addEventListener('freeze', leaving, { signal });
      addEventListener('pagehide', leaving, { signal });
    }
    return { stop: () => listening.abort() };
  },
};
