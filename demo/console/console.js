import { sql } from '../../dist/tables.js';
import { $, element, formatCount, formatTime, showProblem } from '../page.js';
import { hideResult, PAGE_SIZE, showPager, showRows } from './result.js';
import { runScript } from './run-script.js';

const ROLLED_BACK =
  'The transaction was left open, so it was rolled back. To keep it, end the same run with COMMIT.';

/** Starts the console, and returns a function that points it at a source: `{ db, examples, draft }`. */
export function startConsole() {
  const editor = $('#sql');
  const outcome = $('#outcome');
  let source;
  let running;
  let stopWatching;
  let lastTask = Promise.resolve();

  $('#sql-form').onsubmit = event => {
    event.preventDefault();
    run();
  };
  editor.onkeydown = event => {
    if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) $('#sql-form').requestSubmit();
  };
  $('#stop').onclick = () => {
    running?.abort();
    editor.focus({ preventScroll: true });
  };

  // A task resolves to its outcome. It stops the one before, and waits until that has cleared up.
  function perform(task) {
    running?.abort();
    const controller = new AbortController();
    const { signal } = controller;
    running = controller;
    outcome.value = 'Running…';
    $('#stop').disabled = false;
    showProblem('#sql-problem');

    lastTask = lastTask.then(async () => {
      let summary, failure, advice;
      try {
        summary = await task(signal, text => (advice = text));
      } catch (error) {
        if (error !== signal.reason) failure = error;
        summary = failure ? 'Failed.' : 'Stopped.';
      }
      if (running !== controller) return;
      outcome.value = advice ? 'Rolled back.' : summary;
      $('#stop').disabled = true;
      showProblem('#sql-problem', failure, advice);
    });
  }

  function run() {
    const [{ db }, script] = [source, editor.value];
    perform(async (signal, advise) => {
      const started = performance.now();
      hideResult();
      const result = await runScript(db, script, { signal, onRollback: () => advise(ROLLED_BACK) });
      if (db !== source.db) return;
      const { columns, rows, changes, rest } = result;
      showRows(columns, rows.slice(0, PAGE_SIZE));

      const total = rest ? await rest.count(signal) : rows.length;
      const counts = [
        columns.length > 0 && formatCount(total, 'row'),
        changes > 0 && formatCount(changes, 'change'),
      ];
      const summary = `${counts.filter(Boolean).join(', ') || 'Done'} in ${formatTime(performance.now() - started)}`;

      const turn = offset =>
        perform(async signal => {
          const held = offset < rows.length;
          showRows(
            columns,
            held ? rows.slice(offset, offset + PAGE_SIZE) : await rest.rows(signal, offset, PAGE_SIZE),
          );
          showPager(offset, total, turn);
          return summary;
        });
      showPager(0, total, turn);
      return summary;
    });
  }

  // Only reads run on a click; an example may write, so it waits for Run.
  function shortcut(label, text, runsAtOnce) {
    const onclick = () => {
      editor.value = text;
      if (runsAtOnce) run();
      else editor.focus();
    };
    return element('button', { type: 'button', onclick }, label);
  }

  function showTables(tables) {
    const items = tables.map(({ name }) =>
      element('li', {}, shortcut(name, `SELECT * FROM ${sql.id(name).text};`, true)),
    );
    $('#tables').replaceChildren(...(items.length > 0 ? items : [element('li', {}, 'No tables')]));
  }

  return next => {
    running?.abort();
    running = null;
    if (source) source.draft = editor.value;
    source = next;

    const examples = Object.entries(source.examples);
    editor.value = source.draft ?? examples[0][1];
    outcome.value = 'Pick a table, or run some SQL.';
    $('#examples').replaceChildren('Try', ...examples.map(([label, text]) => shortcut(label, text, false)));
    $('#stop').disabled = true;
    hideResult();
    showProblem('#sql-problem');

    stopWatching?.();
    stopWatching = source.db.watch`
      SELECT name FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' ORDER BY name
    `.subscribe(showTables, error => showProblem('#sql-problem', error));
  };
}
