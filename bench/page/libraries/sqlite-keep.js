import { SQLiteWorker } from '../../../dist/index.js';

export async function open(name, options) {
  const db = await SQLiteWorker({ name, ...options });
  return {
    ...db,
    insertAll(rows) {
      const add = db.transaction();
      for (const { id, name, category, score, note } of rows) {
        add`INSERT INTO items VALUES (${id}, ${name}, ${category}, ${score}, ${note})`;
      }
      return add.commit();
    },
  };
}
