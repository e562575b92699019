import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { expect } from 'chai';
import { until } from '../support/async.js';
import { freePort, root, serve } from '../support/server.js';

describe('npm start', () => {
  let child;
  let output;

  function launch(PORT) {
    output = '';
    child = spawn(process.execPath, ['scripts/start.mjs'], { cwd: root, env: { ...process.env, PORT } });
    for (const stream of [child.stdout, child.stderr]) stream.on('data', text => (output += text));
  }

  async function start(port) {
    launch(port);
    return Number(await until(() => output.match(/http:\/\/127\.0\.0\.1:(\d+)\//)?.[1]));
  }

  // Not fetch, which would tidy the path before sending it.
  async function request(port, path) {
    const [response] = await once(get({ host: '127.0.0.1', port, path, agent: false }), 'response');
    response.resume();
    return `${response.statusCode} ${response.headers['content-type']}`;
  }

  afterEach(() => child.kill());

  it('serves demo/ and dist/ on PORT, and nothing else', async () => {
    const port = await freePort();
    expect(await start(port)).to.equal(port);
    expect(await request(port, '/?a=b')).to.match(/^200 text\/html/);
    expect(await request(port, '/dist/sql-wasm.wasm')).to.equal('200 application/wasm');
    const outside = ['/package.json', '/../package.json', '/dist/../package.json', '/dist/..%2fpackage.json'];
    for (const path of [...outside, '/dist/', '/styles', '/%', '/%00']) {
      expect(await request(port, path), path).to.match(/^404/);
    }
  });

  it('takes a free port when PORT is in use', async () => {
    const other = await serve();
    try {
      const port = await start(other.port);
      expect(port).to.not.equal(other.port);
      expect(output).to.include(`Port ${other.port} is not available`);
      expect(await request(port, '/main.js')).to.match(/^200 text\/javascript/);
    } finally {
      await other.close();
    }
  });

  it('refuses a PORT that is no port', async () => {
    launch('eighty');
    expect((await once(child, 'close'))[0]).to.equal(1);
    expect(output).to.include('PORT must be a number');
  });
});
