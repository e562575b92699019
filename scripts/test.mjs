import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, resolve, sep } from 'node:path';
import { node, npm, readJson, root } from './commands.mjs';
import { ensureBuilt } from './ensure-built.mjs';

const CHECKS = ['lint', 'typecheck', 'test:types', 'size'];
const RUNNERS = [
  {
    title: 'web-test-runner',
    folders: ['test/behaviour', 'test/browser'],
    command: files => ['node_modules/@web/test-runner/dist/bin.js', ...files],
  },
  {
    title: 'mocha',
    folders: ['test/behaviour', 'test/node', 'test/durability', 'test/demo'],
    command: files => ['node_modules/mocha/bin/mocha.js', ...files],
  },
];
const FOLDERS = [...new Set(RUNNERS.flatMap(runner => runner.folders))];

const chosen = process.argv.slice(2);
const files = chosen.length > 0 ? chosen.flatMap(chosenFiles) : FOLDERS.flatMap(testFiles);
ensureBuilt();

const { scripts } = readJson('package.json');
const checks = chosen.length > 0 ? [] : CHECKS.filter(name => name in scripts);
const results = [...checks.map(runCheck), ...RUNNERS.flatMap(runTests)];

const total = key => results.reduce((sum, result) => sum + result[key], 0);
console.log();
for (const { title, failed } of results) if (failed > 0) console.log(`Failed: ${title}`);
console.log(`${total('passed')} passed, ${total('failed')} failed`);
process.exitCode = total('failed') === 0 && total('passed') > 0 ? 0 : 1;

function testFiles(path) {
  const absolute = join(root, path);
  if (!existsSync(absolute)) return [];
  if (statSync(absolute).isFile()) return [path];
  return readdirSync(absolute)
    .filter(name => name.endsWith('.test.js'))
    .sort()
    .map(name => `${path}/${name}`);
}

function chosenFiles(argument) {
  const absolute = resolve(process.env.INIT_CWD ?? '.', argument);
  const found = testFiles(relative(root, absolute).replaceAll(sep, '/')).filter(file => isIn(FOLDERS, file));
  if (found.length > 0) return found;
  console.error(`No tests at ${argument}. Name files or folders in ${FOLDERS.join(', ')}.`);
  process.exit(1);
}

function isIn(folders, file) {
  return folders.some(folder => file.startsWith(`${folder}/`));
}

function runCheck(title) {
  console.log(`\n> ${title}`);
  return { title, passed: 0, failed: npm(['run', '--silent', title]) ? 0 : 1 };
}

function runTests({ title, folders, command }) {
  const own = files.filter(file => isIn(folders, file));
  if (own.length === 0) return [];
  console.log(`\n> ${title}`);
  const folder = mkdtempSync(join(tmpdir(), 'sqlite-keep-tally-'));
  const tally = join(folder, 'tally.json');
  const succeeded = node(command(own), { TALLY_FILE: tally });
  // A runner that ends without a count has not run its tests, whatever its exit status.
  const { passed, failed } = existsSync(tally)
    ? JSON.parse(readFileSync(tally, 'utf8'))
    : { passed: 0, failed: 1 };
  rmSync(folder, { recursive: true });
  return { title, passed, failed: succeeded ? failed : Math.max(failed, 1) };
}
