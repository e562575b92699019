import { PEERS } from '../libraries.js';
import { figure } from './numbers.js';

/** Each speed target: title, workload, our case, the peers whose best it is set against, and the ratio. */
const TARGETS = [
  ['100,000 inserts in one transaction', 'bulk-insert', 'keep', PEERS, 4],
  ['100,000 inserts, warm engine', 'warm-bulk-insert', 'keep', PEERS, 4],
  ['100,000 inserts through `insert`', 'bulk-insert', 'keep-insert', PEERS, 4],
  ['10,000 point reads at once', 'point-reads', 'keep', PEERS, 4],
  ['100,000 rows read as objects', 'scan', 'keep', PEERS, 3],
  ['1,000 single inserts at once', 'burst-inserts', 'keep', PEERS, 3],
  ['2,000 point reads, one after another', 'serial-reads', 'keep', PEERS, 1],
  ['`GROUP BY` over 100,000 rows', 'group-by', 'keep', PEERS, 0.9],
  ['`GROUP BY`, warm engine', 'warm-group-by', 'keep', PEERS, 0.9],
  ['First query on an empty database', 'first-query', 'keep', PEERS, 0.9],
  ['300 inserts, one after another', 'serial-inserts', 'keep', ['wa-idb'], 3],
  ['300 inserts, throttled', 'serial-inserts', 'keep-throttled', [...PEERS, 'wa-idb-relaxed'], 1],
  ['One edit in 50 MB', 'edit', 'keep', ['sqlite-worker'], 100],
  ['One edit in 50 MB', 'edit', 'keep', ['wa-idb'], 1],
  ['Opening 50 MB', 'open', 'keep', ['wa-idb'], 2],
  ["300 inserts, with `'opfs'`", 'serial-inserts', 'keep-opfs', ['wa-opfs'], 1],
  ["One edit in 50 MB, with `'opfs'`", 'edit', 'keep-opfs', ['wa-opfs'], 1],
  ["Opening 50 MB, with `'opfs'`", 'open', 'keep-opfs', PEERS, 0.9],
];

/** Sets our time against the fastest of each target's peers. Leaves out a target that lacks either side. */
export function compare(results) {
  return TARGETS.flatMap(([title, workload, ours, peers, target]) => {
    const time = name => figure(results, workload, name);
    const measured = peers.filter(peer => time(peer) !== undefined);
    if (time(ours) === undefined || !measured.length) return [];
    const [peer] = measured.toSorted((a, b) => time(a) - time(b));
    const ratio = time(peer) / time(ours);
    const scope = peers.length === 1 ? 'named' : measured.length === peers.length ? 'best' : 'partial';
    return { title, peer, scope, ratio, target, met: ratio >= target };
  });
}

/** The titles and cases of sqlite-keep's times, once each. */
export function timedRows() {
  return [...new Map(TARGETS.map(([title, workload, ours]) => [title, { title, workload, ours }])).values()];
}
