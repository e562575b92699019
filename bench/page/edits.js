import { check } from './check.js';
import { paddedRowCount, scatteredIds } from './rows.js';

/** Plans `count` edits of one row each. `verify` throws unless a database holds all of them. */
export function planEdits(count, megabytes) {
  // Above every score stored before, so that each edit changes its row and can be found again.
  const lowest = Date.now() * 1000 + 0.5;
  const edits = scatteredIds(count, paddedRowCount(megabytes)).map((id, index) => ({
    id,
    score: lowest + index,
  }));
  const latest = [...new Map(edits.map(edit => [edit.id, edit])).values()].sort((a, b) => a.id - b.id);
  return {
    edits,
    async verify(db) {
      check(
        'the edits',
        await db.all`SELECT id, score FROM items WHERE score >= ${lowest} ORDER BY id`,
        latest,
      );
    },
  };
}

export function applyEdit(db, { id, score }) {
  return db.query`UPDATE items SET score = ${score} WHERE id = ${id}`;
}
