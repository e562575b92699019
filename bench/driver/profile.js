import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { join } from 'node:path';
import { root } from '../../test/support/server.js';

const CATEGORIES = [
  'disabled-by-default-v8.cpu_profiler',
  'blink.user_timing',
  'devtools.timeline',
  'v8.execute',
];
const sourceMaps = new Map();

/** Traces `work` into `file`, which DevTools can open, and describes where each thread spent the timed part. */
export async function profile(browser, file, work) {
  const events = [];
  const collect = ({ value }) => events.push(value);
  browser.on('Tracing.dataCollected', collect);
  await browser.send('Tracing.start', { traceConfig: { includedCategories: CATEGORIES } });
  try {
    await work();
  } finally {
    const complete = new Promise(resolve => browser.once('Tracing.tracingComplete', resolve));
    await browser.send('Tracing.end');
    await complete;
    browser.off('Tracing.dataCollected', collect);
  }
  const traceEvents = events.flat().sort((a, b) => a.ts - b.ts);
  writeFileSync(file, JSON.stringify({ traceEvents }));
  return describe(traceEvents);
}

function describe(events) {
  const [start, end] = ['bench:start', 'bench:end'].map(mark => events.findLast(({ name }) => name === mark));
  if (!start) return 'This workload has no timed part.';
  const own = events.filter(({ pid }) => pid === start.pid);
  const lines = [`Timed part: ${((end.ts - start.ts) / 1000).toFixed(1)} ms, under the profiler`];
  for (const thread of own.filter(({ name }) => name === 'Profile')) {
    const chunks = own.filter(({ name, id }) => name === 'ProfileChunk' && id === thread.id);
    const times = selfTimes(thread, chunks, start.ts, end.ts);
    if (times.length) lines.push(thread.tid === start.tid ? 'Page' : 'Worker');
    for (const [label, time] of times.slice(0, 14))
      lines.push(`${(time / 1000).toFixed(1).padStart(9)} ms  ${label}`);
  }
  return lines.join('\n');
}

/** Microseconds that each function was on top of the stack between `from` and `to`, the longest first. */
function selfTimes(thread, chunks, from, to) {
  const labels = new Map();
  const times = new Map();
  let now = thread.args.data.startTime;
  for (const { cpuProfile = {}, timeDeltas = [] } of chunks.map(chunk => chunk.args.data)) {
    for (const { id, callFrame } of cpuProfile.nodes ?? []) labels.set(id, labelOf(callFrame));
    for (const [index, delta] of timeDeltas.entries()) {
      const overlap = Math.min(now + delta, to) - Math.max(now, from);
      now += delta;
      const label = labels.get(cpuProfile.samples[index]);
      if (overlap > 0) times.set(label, (times.get(label) ?? 0) + overlap);
    }
  }
  return [...times].sort((a, b) => b[1] - a[1]);
}

function labelOf({ functionName, url = '', lineNumber, columnNumber, codeType }) {
  if (/wasm/i.test(codeType) || /^wasm:|\.wasm$/.test(url)) return '(SQLite, in wasm)';
  if (!url.startsWith('http')) return functionName;
  const { pathname } = new URL(url);
  const { originalSource = pathname, originalLine = lineNumber } =
    sourceMapOf(pathname)?.findEntry(lineNumber, columnNumber) ?? {};
  return `${functionName || '(anonymous)'}  ${originalSource.replace(/^[./]+/, '')}:${originalLine + 1}`;
}

function sourceMapOf(pathname) {
  const file = join(root, `${pathname}.map`);
  if (!sourceMaps.has(file) && existsSync(file)) {
    sourceMaps.set(file, new SourceMap(JSON.parse(readFileSync(file, 'utf8'))));
  }
  return sourceMaps.get(file);
}
