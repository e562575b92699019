import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { serve } from '../../support/server.js';

/** Returns a `serve` whose servers are closed after the enclosing suite. */
export function useServers() {
  const servers = [];
  after(() => Promise.all(servers.map(server => server.close())));
  return async options => {
    const server = await serve(options);
    servers.push(server);
    return server;
  };
}

/** The options of a server that acts as a CDN: the bare `/sqlite-keep` redirects to the file that `field` names. */
export function cdnOptions(project, field = 'unpkg') {
  const manifest = JSON.parse(readFileSync(join(project.installed, 'package.json'), 'utf8'));
  const redirect = (_, response) =>
    response.writeHead(302, { location: join('/sqlite-keep', manifest[field]) }).end();
  return { folder: join(project.folder, 'node_modules'), cors: true, routes: { '/sqlite-keep': redirect } };
}
