import { expect } from 'chai';

/** What an earlier version stored. Never make such a file anew: it stands for people's data. */
export async function readFixture(name) {
  const { body } = await fetch(new URL(`../fixtures/${name}.json.gz`, import.meta.url));
  const json = await new Response(body.pipeThrough(new DecompressionStream('gzip'))).text();
  return JSON.parse(json, (_, value) => {
    if (value?.base64 === undefined) return value;
    const bytes = Uint8Array.from(atob(value.base64), character => character.charCodeAt(0));
    return value.blob ? new Blob([bytes]) : bytes;
  });
}

/** Every fixture holds the same database. */
async function expectContents(db) {
  const notes = Array.from({ length: 140 }, (_, index) => ({ id: index + 1, text: `note ${index + 1} é🎉` }));
  expect(await db.all`SELECT * FROM notes WHERE id <= 140`).to.eql(notes);
  expect(await db.get`SELECT length(body) AS length, trim(body, 'x') AS rest FROM large`).to.eql({
    length: 1_500_000,
    rest: '',
  });
  expect(await db.get`PRAGMA user_version`).to.eql({ user_version: 7 });
  expect(await db.get`PRAGMA integrity_check`).to.eql({ integrity_check: 'ok' });
}

/** Checks that a stored fixture opens whole, and still does after a small and a large write. */
export async function expectFixtureUsable(open) {
  for (const length of [10, 2e6]) {
    const db = await open();
    await expectContents(db);
    await db.query`INSERT INTO notes (text) VALUES (printf('%.*c', ${length}, 'y'))`;
    await db.close();
  }
  const db = await open();
  await expectContents(db);
  expect((await db.execute('SELECT length(text) FROM notes WHERE id > 140')).rows).to.eql([[10], [2e6]]);
}
