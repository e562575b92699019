import initialize from '@sqlite.org/sqlite-wasm';
import { SHARED_PRAGMAS, serve } from './serve.js';

// The other file systems would only lengthen its start.
globalThis.sqlite3ApiConfig = {
  disable: { vfs: { kvvfs: true, opfs: true, 'opfs-vfs': true, 'opfs-wl': true } },
};

serve(async name => {
  const sqlite3 = await initialize({
    locateFile: file => `/bench/node_modules/@sqlite.org/sqlite-wasm/dist/${file}`,
  });
  const pool = await sqlite3.installOpfsSAHPoolVfs({ directory: name, initialCapacity: 3 });
  const db = new pool.OpfsSAHPoolDb('/main');
  db.exec(
    `PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; ${SHARED_PRAGMAS}`,
  );

  const prepared = new Map();
  function prepare(text) {
    if (!prepared.has(text)) {
      const statement = db.prepare(text);
      prepared.set(text, { statement, columns: statement.columnCount ? statement.getColumnNames() : [] });
    }
    return prepared.get(text);
  }

  return {
    run(text, parameters) {
      const { statement, columns } = prepare(text);
      const values = [];
      if (parameters.length) statement.bind(parameters);
      while (statement.step()) {
        for (let column = 0; column < columns.length; column++) values.push(statement.get(column));
      }
      statement.reset();
      return [columns, values];
    },
    runMany(text, values) {
      const { statement } = prepare(text);
      const width = statement.parameterCount;
      db.transaction(() => {
        for (let start = 0; start < values.length; start += width) {
          statement.bind(values.slice(start, start + width)).stepReset();
        }
      });
    },
    close() {
      db.close();
      pool.pauseVfs();
    },
  };
});
