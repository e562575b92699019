import { SQLiteWorker } from '../../dist/tables.js';
import { $, element, formatBytes, showProblem } from '../page.js';
import { FILE_EXAMPLES, TODO_EXAMPLES } from './examples.js';
import { trace } from './trace.js';

/** Opens SQLite files beside the todos, tells the console which to show, and downloads that one. */
export function startFiles(todosDb, showInConsole) {
  const todos = { db: todosDb, name: 'todos.sqlite', examples: TODO_EXAMPLES };
  let current;
  let file;
  let opening;

  function use(source) {
    current = source;
    showInConsole(source);
    $('#use-todos').ariaPressed = source === todos;
    $('#use-file').ariaPressed = source === file;
    $('#source-hint').textContent =
      source === todos
        ? 'Drop a SQLite file here to explore it'
        : 'A copy in memory: download to keep changes';
  }

  function setFile(next) {
    const previous = file;
    file = next;
    use(file ?? todos);
    $('#opened').hidden = !file;
    $('#use-file').textContent = file?.name;
    $(file ? '#use-file' : '#use-todos').focus();
    previous?.db.close();
  }

  /** `read` gets a signal for Cancel, and gives a `File` or a `Response`. */
  async function open(name, read) {
    opening?.abort();
    opening = new AbortController();
    const { signal } = opening;
    const progress = ({ loaded, total }) => {
      if (signal.aborted) return;
      $('#opening-label').textContent = `Opening ${name}: ${formatBytes(loaded)}`;
      if (total > 0) $('#progress').value = loaded / total;
      else $('#progress').removeAttribute('value');
    };
    progress({ loaded: 0, total: 0 });
    showProblem('#file-problem');
    $('#opening').hidden = false;

    try {
      const db = await SQLiteWorker({ storage: 'memory', database: await read(signal), progress });
      if (signal.aborted) return await db.close();
      db.on('trace', trace);
      setFile({ db, name, examples: FILE_EXAMPLES });
    } catch (error) {
      if (signal.aborted) return;
      // A browser does not say why a fetch failed.
      const hint = error instanceof TypeError ? ' Check the address, and that its server allows CORS.' : '';
      showProblem('#file-problem', error, `${name} was not opened.${hint}`);
    }
    $('#opening').hidden = true;
  }

  const openFile = picked => picked && open(picked.name, () => picked);

  $('#use-todos').onclick = () => use(todos);
  $('#use-file').onclick = () => use(file);
  $('#close-file').onclick = () => setFile(undefined);
  $('#cancel-open').onclick = () => {
    opening.abort();
    $('#opening').hidden = true;
    $('#pick-file').focus();
  };

  $('#pick-file').onclick = () => $('#file').click();
  $('#file').onchange = ({ target }) => {
    openFile(target.files[0]);
    target.value = '';
  };
  onFileDrop(openFile);

  $('#show-url').onclick = () => {
    $('#url-form').hidden = !$('#url-form').hidden;
    $('#show-url').ariaExpanded = !$('#url-form').hidden;
    $('#url').focus();
  };
  $('#url-form').onsubmit = event => {
    event.preventDefault();
    const url = $('#url').value.trim();
    open(url.split(/[?#]/)[0].split('/').pop() || 'database.sqlite', signal => fetch(url, { signal }));
  };

  $('#download').onclick = () => download(current).catch(error => showProblem('#file-problem', error));
  use(todos);
}

async function download({ db, name }) {
  const href = URL.createObjectURL(new Blob([await db.export()], { type: 'application/vnd.sqlite3' }));
  element('a', { href, download: name }).click();
  // No event says when the browser has read it.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function onFileDrop(openFile) {
  const overlay = $('#drop');
  const hasFiles = event => event.dataTransfer.types.includes('Files');
  document.ondragenter = document.ondragover = event => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    overlay.hidden = false;
  };
  overlay.ondragleave = () => {
    overlay.hidden = true;
  };
  document.ondrop = event => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    overlay.hidden = true;
    openFile(event.dataTransfer.files[0]);
  };
}
