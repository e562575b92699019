import { Factory, SQLITE_ROW } from '@journeyapps/wa-sqlite';
import { SHARED_PRAGMAS } from './serve.js';

/** Opens a wa-sqlite database, given one of its builds and one of its file systems. */
export async function connect({ build, FileSystem, name, pragmas, beforeClose = '' }) {
  const module = await build({
    locateFile: file => `/bench/node_modules/@journeyapps/wa-sqlite/dist/${file}`,
  });
  const sqlite3 = Factory(module);
  sqlite3.vfs_register(await FileSystem.create(name, module), true);
  const db = await sqlite3.open_v2(name);
  await sqlite3.exec(db, `${pragmas}; ${SHARED_PRAGMAS}`);

  const prepared = new Map();
  async function prepare(text) {
    for await (const statement of sqlite3.statements(db, text, { unscoped: true })) {
      prepared.set(text, { statement, columns: sqlite3.column_names(statement) });
    }
    return prepared.get(text);
  }

  return {
    async run(text, parameters) {
      const { statement, columns } = prepared.get(text) ?? (await prepare(text));
      const values = [];
      sqlite3.bind_collection(statement, parameters);
      while ((await sqlite3.step(statement)) === SQLITE_ROW) {
        for (let column = 0; column < columns.length; column++)
          values.push(sqlite3.column(statement, column));
      }
      await sqlite3.reset(statement);
      return [columns, values];
    },
    async runMany(text, values) {
      const { statement } = prepared.get(text) ?? (await prepare(text));
      const width = sqlite3.bind_parameter_count(statement);
      await sqlite3.exec(db, 'BEGIN IMMEDIATE');
      for (let start = 0; start < values.length; start += width) {
        for (let index = 0; index < width; index++) sqlite3.bind(statement, index + 1, values[start + index]);
        await sqlite3.step(statement);
        await sqlite3.reset(statement);
      }
      await sqlite3.exec(db, 'COMMIT');
    },
    async close() {
      for (const { statement } of prepared.values()) await sqlite3.finalize(statement);
      await sqlite3.exec(db, beforeClose);
      await sqlite3.close(db);
    },
  };
}
