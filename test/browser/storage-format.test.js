import { expect } from 'chai';
import { eachMode, rejection, uniqueName } from '../support/modes.js';
import { databaseOf, recordsOf, withStore } from '../support/records.js';

/** The `[key, value]` pairs that format 1 stored. Never make this file anew: it stands for people's data. */
async function readFixture() {
  const { body } = await fetch(new URL('../fixtures/format-1.json.gz', import.meta.url));
  const json = await new Response(body.pipeThrough(new DecompressionStream('gzip'))).text();
  const decode = text => Uint8Array.from(atob(text), character => character.charCodeAt(0));
  return JSON.parse(json, (_, value) => (value?.base64 === undefined ? value : decode(value.base64)));
}

const FIXTURE = await readFixture();
const keysOf = kind => FIXTURE.map(([key]) => key).filter(key => key[0] === kind);
const [PACKED, MIDDLE] = keysOf('log');
const LAST = keysOf('log').at(-1);

async function storeFixture(change = () => {}) {
  const name = uniqueName();
  await withStore(databaseOf(name), store => {
    for (const [key, value] of FIXTURE) store.put(value, key);
    change(store);
  });
  return name;
}

const remove = key => store => store.delete(key);
const edit = (key, change) => store => {
  const [, value] = FIXTURE.find(([other]) => indexedDB.cmp(key, other) === 0);
  store.put(change(value), key);
};
const flipBit = bytes => bytes.map((byte, index) => (index === bytes.length >> 1 ? byte ^ 1 : byte));

const DAMAGE = {
  'no head': [remove('head'), /head record is missing/],
  'a head of another type': [edit('head', () => 'text'), /head record is unreadable/],
  'a head that is behind the log': [
    edit('head', head => ({ ...head, revision: head.revision - 1 })),
    /log entry/,
  ],
  'no manifest': [remove('manifest'), /manifest/],
  'a changed manifest': [edit('manifest', manifest => ({ ...manifest, size: 4096 })), /manifest/],
  'a missing chunk': [remove(['chunk', 1]), /chunk 1 is missing/],
  'a flipped bit in a chunk': [edit(['chunk', 0], flipBit), /chunk 0 fails its checksum/],
  'a short chunk': [edit(['chunk', 0], bytes => bytes.slice(0, -4096)), /chunk 0 fails its checksum/],
  'a flipped bit in the packed log': [edit(PACKED, flipBit), /log entry/],
  'a short log record': [edit(PACKED, bytes => bytes.slice(0, -1)), /log entry/],
  'a gap in the log': [remove(MIDDLE), new RegExp(`log entry ${MIDDLE[1]} is missing`)],
  'no last log entry': [remove(LAST), new RegExp(`log entry ${LAST[1]} is missing`)],
  'a newer format': [edit('head', head => ({ ...head, format: 2 })), /format version 2.*newer/],
};

function declare({ open }) {
  async function expectFixture(db) {
    const notes = Array.from({ length: 140 }, (_, index) => ({
      id: index + 1,
      text: `note ${index + 1} é🎉`,
    }));
    expect(await db.all`SELECT * FROM notes WHERE id <= 140`).to.eql(notes);
    expect(await db.get`SELECT length(body) AS length, trim(body, 'x') AS rest FROM large`).to.eql({
      length: 1_500_000,
      rest: '',
    });
    expect(await db.get`PRAGMA user_version`).to.eql({ user_version: 7 });
    expect(await db.get`PRAGMA integrity_check`).to.eql({ integrity_check: 'ok' });
  }

  it('opens, takes small and large writes, and reopens', async () => {
    const name = await storeFixture();
    for (const length of [10, 2e6]) {
      const db = await open({ name });
      await expectFixture(db);
      await db.query`INSERT INTO notes (text) VALUES (printf('%.*c', ${length}, 'y'))`;
      await db.close();
    }
    const db = await open({ name });
    await expectFixture(db);
    expect((await db.execute('SELECT length(text) FROM notes WHERE id > 140')).rows).to.eql([[10], [2e6]]);
  });

  for (const [title, [damage, cause]] of Object.entries(DAMAGE)) {
    it(`is refused with ${title}, and left untouched`, async () => {
      const name = await storeFixture(damage);
      const before = await fingerprint(name);
      const error = await rejection(open({ name, tables: { notes: { id: 'INTEGER PRIMARY KEY' } } }));
      expect(error.code).to.equal('STORAGE_FAILED');
      expect(error.message).to.match(cause);
      expect(await fingerprint(name)).to.eql(before);
    });
  }

  it('is not written over by an open handle once a newer format has replaced it', async () => {
    const name = await storeFixture();
    const db = await open({ name });
    await withStore(databaseOf(name), DAMAGE['a newer format'][0]);
    const before = await fingerprint(name);
    expect((await rejection(db.query`DELETE FROM notes`)).message).to.match(/newer/);
    expect(await fingerprint(name)).to.eql(before);
  });
}

/** The records with digests for their bytes, which are slow to compare one by one. */
async function fingerprint(name) {
  const digest = async bytes => new Uint8Array(await crypto.subtle.digest('SHA-256', bytes)).join();
  const records = await recordsOf(databaseOf(name));
  return Promise.all(
    records.map(async ([key, value]) => [key, value instanceof Uint8Array ? await digest(value) : value]),
  );
}

eachMode('stored format 1', declare, { storages: ['indexeddb'] });
