import { SQLiteWorker } from '../dist/tables.js';
import { startConsole } from './console/console.js';
import { startFiles } from './console/files.js';
import { trace } from './console/trace.js';
import { $, showProblem } from './page.js';
import { showStorage, workOffline } from './storage.js';
import { startTodos } from './todos.js';

const name = 'sqlite-keep-demo';
const tables = {
  todos: {
    columns: {
      // AUTOINCREMENT: an id is never reused, so an edit in a slower tab cannot land on another todo.
      id: 'INTEGER PRIMARY KEY AUTOINCREMENT',
      title: 'TEXT NOT NULL',
      done: 'INTEGER NOT NULL DEFAULT 0 CHECK (done IN (0, 1))',
    },
    strict: true,
  },
};

const report = error => showProblem('#page-problem', error);

try {
  // The console has its own connection, as another tab would, so a slow query never holds up the list.
  const [db, consoleDb] = await Promise.all([SQLiteWorker({ name, tables }), SQLiteWorker({ name })]);
  for (const connection of [db, consoleDb]) {
    connection.on('trace', trace);
    connection.on('error', report);
  }

  startTodos(db);
  startFiles(consoleDb, startConsole());
  showStorage(db);
  workOffline();

  $('.todos').inert = false;
  $('.console').inert = false;
  $('#new-todo').focus({ preventScroll: true });
} catch (error) {
  report(error);
}
