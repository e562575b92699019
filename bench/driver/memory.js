import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** Bytes by which `work` leaves the tab's process larger, workers and wasm included, once garbage is collected. */
export async function memoryKeptBy(browser, tab, work) {
  const before = await weighRenderers(browser);
  await work();
  await tab.collectGarbage();
  const after = await weighRenderers(browser);
  // The protocol does not say which process is the tab's, but no other one does any work.
  return Math.max(
    ...[...after].filter(([id]) => before.has(id)).map(([id, bytes]) => bytes - before.get(id)),
  );
}

async function weighRenderers(browser) {
  const { processInfo } = await browser.send('SystemInfo.getProcessInfo');
  return new Map(
    processInfo.filter(({ type }) => type === 'renderer').map(({ id }) => [id, residentBytes(id)]),
  );
}

function residentBytes(processId) {
  try {
    if (process.platform !== 'linux') return 1024 * execFileSync('ps', ['-o', 'rss=', '-p', `${processId}`]);
    // Leaves out the browser's own code, which every process shares.
    const lines = readFileSync(`/proc/${processId}/status`, 'utf8').matchAll(/^Rss(?:Anon|Shmem):\s*(\d+)/gm);
    return 1024 * [...lines].reduce((total, [, kilobytes]) => total + Number(kilobytes), 0);
  } catch (error) {
    // The process of a closed tab may end between the listing and now.
    if (error.code === 'ESRCH' || error.status === 1 || error.path?.startsWith('/proc')) return 0;
    throw error;
  }
}
