import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliDecompressSync } from 'node:zlib';
import { root } from './server.js';

const PACKAGE = join(root, 'node_modules/@sparticuz/chromium');
const CACHE = join(root, 'node_modules/.cache');

/** Launch options for the Linux x64 Chromium that an npm package carries, with its libraries and a font. */
export function bundledChromium() {
  const { version } = JSON.parse(readFileSync(join(PACKAGE, 'package.json'), 'utf8'));
  const folder = join(CACHE, `chromium-${version}`);
  if (!existsSync(folder)) unpack(folder);
  return {
    executablePath: join(folder, 'chromium'),
    headless: 'shell',
    env: { ...process.env, LD_LIBRARY_PATH: join(folder, 'lib'), FONTCONFIG_PATH: folder },
  };
}

function unpack(folder) {
  mkdirSync(CACHE, { recursive: true });
  // Renamed when whole, so that an interrupted run leaves no half browser.
  const partial = mkdtempSync(join(CACHE, 'partial-'));
  const read = name => brotliDecompressSync(readFileSync(join(PACKAGE, 'bin', `${name}.br`)));
  writeFileSync(join(partial, 'chromium'), read('chromium'), { mode: 0o755 });
  for (const archive of ['al2023.tar', 'fonts.tar', 'swiftshader.tar']) {
    execFileSync('tar', ['-xf', '-', '--no-same-owner', '-C', partial], { input: read(archive) });
  }
  writeFileSync(
    join(partial, 'fonts.conf'),
    `<fontconfig><dir>${folder}/fonts</dir><cachedir>${folder}/font-cache</cachedir></fontconfig>`,
  );
  try {
    renameSync(partial, folder);
  } catch (error) {
    rmSync(partial, { recursive: true });
    if (!existsSync(folder)) throw error;
  }
}
