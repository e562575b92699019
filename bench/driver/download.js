import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { root } from '../../test/support/server.js';

/** Gzipped bytes of the files that a first query requests, and of those among them that the page itself runs. */
export async function measureDownload(lab, { library }) {
  const tab = await lab.tab(library);
  const requests = lab.requests(library);
  const earlier = requests.length;
  const database = { library, name: lab.emptyDatabase() };
  await tab.run('firstQuery', database);
  return {
    bytes: gzipped(requests.slice(earlier)),
    pageBytes: gzipped(await tab.run('pageScripts', database)),
  };
}

function gzipped(paths) {
  const built = [...new Set(paths)].filter(path => path.startsWith('/dist/'));
  if (!built.length) throw new Error('Saw no request for a built file');
  return built.reduce(
    (total, path) => total + gzipSync(readFileSync(join(root, path)), { level: 9 }).length,
    0,
  );
}
