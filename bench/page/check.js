import { makeRows } from './rows.js';

/** Throws unless both are the same plain data, keys in the same order. */
export function check(what, actual, expected) {
  const [got, wanted] = [JSON.stringify(actual) ?? 'undefined', JSON.stringify(expected)];
  if (got === wanted) return;
  let differsAt = 0;
  while (got[differsAt] === wanted[differsAt]) differsAt++;
  const excerpt = text => text.slice(Math.max(0, differsAt - 40), differsAt + 40);
  throw new Error(`Wrong answer for ${what}: got ${excerpt(got)}, expected ${excerpt(wanted)}`);
}

/** Throws unless the table holds exactly the first `count` rows. */
export async function checkInserted(db, count) {
  const totals = await db.get`
    SELECT count(*) AS count, total(id + category + score + length(name) + length(note)) AS sum FROM items`;
  const sum = makeRows(count).reduce(
    (total, { id, name, category, score, note }) => total + id + category + score + name.length + note.length,
    0,
  );
  check('the inserted rows', totals, { count, sum });
}
