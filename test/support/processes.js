import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { until } from './async.js';

export const ENTRY = new URL('../../dist/node.js', import.meta.url).href;

const hasShell = spawnSync('sqlite3', ['-version']).status === 0;

/** Runs the sqlite3 shell, and returns what it printed. */
export function shell(path, ...commands) {
  const { status, stdout, stderr } = spawnSync('sqlite3', [path, ...commands], { encoding: 'utf8' });
  if (status !== 0) throw new Error(`sqlite3 failed: ${stderr}`);
  return stdout.trim();
}

export function itWithShell(title, test) {
  if (hasShell) it(title, test);
  else it.skip(`${title} (needs the sqlite3 shell, which is not installed)`);
}

/** A module that opens a database and calls `task(db, ...values)`. */
export function program({ mode = 'init', ...options }, task, ...values) {
  return `const library = await import(${JSON.stringify(ENTRY)});
    const db = await library.${mode === 'init' ? 'init' : 'SQLiteWorker'}(${JSON.stringify(options)});
    await (${task})(db, ...${JSON.stringify(values)});`;
}

/** Gives the enclosing suite a function that runs a `program` in a process, which is killed after the test. */
export function useProcesses() {
  const started = [];
  afterEach(() => Promise.all(started.splice(0).map(child => child.kill())));
  return (...parameters) => {
    const child = spawn(process.execPath, ['--input-type=module', '--eval', program(...parameters)], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const lines = [];
    createInterface(child.stdout).on('line', line => lines.push(line));
    const exited = once(child, 'close').then(([code]) => code);
    started.push({
      lines,
      exited,
      printed: () => until(() => lines.length > 0, 20_000),
      signal: name => child.kill(name),
      kill() {
        child.kill('SIGKILL');
        return exited;
      },
    });
    return started.at(-1);
  };
}
