import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { Kysely } from 'kysely';
import { createElement, StrictMode, useEffect } from 'react';
import { createRoot } from 'react-dom/client';
import { drizzleDriver } from 'sqlite-keep/drizzle';
import { kyselyDialect } from 'sqlite-keep/kysely';
import { useWatch } from 'sqlite-keep/react';
import { SQLiteWorker, sql } from 'sqlite-keep/tables';

const db = await SQLiteWorker({ tables: { todos: { id: 'INTEGER PRIMARY KEY', value: 'TEXT' } } });
const todos = sqliteTable('todos', { id: integer().primaryKey(), value: text() });

function Todos() {
  const { rows } = useWatch(db, sql`SELECT value FROM todos ORDER BY id`);
  useEffect(() => {
    if (rows?.length === 2) document.title = JSON.stringify([document.querySelector('main').textContent]);
  });
  return rows?.map(row => row.value).join(' and ');
}

createRoot(document.querySelector('main')).render(createElement(StrictMode, null, createElement(Todos)));

await new Kysely({ dialect: kyselyDialect(db) })
  .transaction()
  .execute(trx => trx.insertInto('todos').values({ value: 'Kysely' }).execute());
await drizzleDriver(db).transaction(tx => tx.insert(todos).values({ value: 'Drizzle' }));
