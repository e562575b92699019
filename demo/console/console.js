import { sql } from '../../dist/tables.js';
import { $, element, formatCount, formatTime, showProblem } from '../page.js';
import { showResult } from './result.js';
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
  let lastRun;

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

  // A new run stops the one before, and waits until that has cleared up after itself.
  function run() {
    running?.abort();
    const controller = new AbortController();
    const [{ db }, script] = [source, editor.value];
    running = controller;
    outcome.value = 'Running…';
    $('#stop').disabled = false;
    showProblem('#sql-problem');
    lastRun = Promise.resolve(lastRun).then(() => runAndShow(db, script, controller));
  }

  async function runAndShow(db, script, controller) {
    const { signal } = controller;
    const started = performance.now();
    let result, failure, advice;
    try {
      result = await runScript(db, script, {
        signal,
        onProgress: count => {
          if (!signal.aborted) outcome.value = `Running… ${formatCount(count, 'row')}`;
        },
        onRollback: () => {
          advice = ROLLED_BACK;
        },
      });
    } catch (error) {
      if (error !== signal.reason) failure = error;
    }
    if (running !== controller) return;

    $('#stop').disabled = true;
    showResult(result);
    showProblem('#sql-problem', failure, advice);
    if (!result) outcome.value = failure ? 'Failed.' : 'Stopped.';
    else if (advice) outcome.value = 'Rolled back.';
    else outcome.value = `${summarise(result)} in ${formatTime(performance.now() - started)}`;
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
    showResult();
    showProblem('#sql-problem');

    stopWatching?.();
    stopWatching = source.db.watch`
      SELECT name FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' ORDER BY name
    `.subscribe(showTables, error => showProblem('#sql-problem', error));
  };
}

function summarise({ columns, rows, changes, cut }) {
  const parts = [
    columns.length > 0 && `${cut ? 'Too large to hold: the first ' : ''}${formatCount(rows.length, 'row')}`,
    changes > 0 && formatCount(changes, 'change'),
  ];
  return parts.filter(Boolean).join(', ') || 'Done';
}
