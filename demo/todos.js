import { sql } from '../dist/tables.js';
import { highlight } from './console/syntax.js';
import { $, formatCount, showProblem } from './page.js';

// One INSERT in the console can add a million todos, and the page must still open.
const MOST_SHOWN = 500;

const FILTERS = {
  '#/': { states: [0, 1], nothing: 'Nothing to do yet.' },
  '#/active': { states: [0], nothing: 'Nothing left to do.' },
  '#/completed': { states: [1], nothing: 'Nothing completed yet.' },
};

const report = error =>
  showProblem(
    '#todos-problem',
    error,
    error?.code === 'SQLITE_ERROR' && 'If the todos table was dropped or altered, a reload sets it up again.',
  );

/** Resolves to whether the write was stored. Drawing is left to `watch`. */
async function save(write) {
  try {
    await write;
    report(null);
    return true;
  } catch (error) {
    report(error);
    return false;
  }
}

/** TodoMVC: each action is one statement, and everything shown comes from a live query. */
export function startTodos({ query, watch }) {
  const list = $('#list');
  const input = $('#new-todo');
  let stopWatching;

  $('#add').onsubmit = async event => {
    event.preventDefault();
    const title = input.value.trim();
    input.value = '';
    if (title && !(await save(query`INSERT INTO todos (title) VALUES (${title})`))) input.value ||= title;
  };
  onToggle($('#toggle-all'), done => query`UPDATE todos SET done = ${done}`);
  $('#clear').onclick = () => {
    input.focus({ preventScroll: true });
    save(query`DELETE FROM todos WHERE done`);
  };

  watch`SELECT count(*) AS total, count(*) FILTER (WHERE done) AS done FROM todos`.subscribe(
    ([{ total, done }]) => {
      $('#left').textContent = `${formatCount(total - done, 'item')} left`;
      $('#clear').disabled = done === 0;
      $('#toggle-all').disabled = total === 0;
      $('#toggle-all').checked = total > 0 && done === total;
    },
    report,
  );

  addEventListener('hashchange', followFilter);
  followFilter();

  function followFilter() {
    const hash = location.hash in FILTERS ? location.hash : '#/';
    for (const link of $('#filters').children) link.ariaCurrent = link.hash === hash ? 'page' : null;
    $('#nothing').textContent = FILTERS[hash].nothing;

    const todos = sql`
  SELECT id, title, done FROM todos
  WHERE done IN (${FILTERS[hash].states})
  ORDER BY id DESC LIMIT ${MOST_SHOWN + 1}
`;
    stopWatching?.();
    stopWatching = watch(todos).subscribe(draw, report);
    $('#list-query').replaceChildren(...highlight(todos.text, todos.values));
  }

  // Items are updated in place, so a change from another tab disturbs neither focus nor an open editor.
  function draw(newestFirst) {
    const todos = newestFirst.slice(0, MOST_SHOWN).reverse();
    const ids = new Set(todos.map(({ id }) => String(id)));
    for (const item of [...list.children]) if (!ids.has(item.dataset.id)) removeItem(item);

    todos.forEach(({ id, title, done }, index) => {
      let item = list.children[index];
      if (item?.dataset.id !== String(id)) item = list.insertBefore(createItem(id), item ?? null);
      $('.title', item).textContent = title;
      $('.toggle', item).checked = done;
      $('.toggle', item).ariaLabel = `Done: ${title}`;
      $('.edit', item).ariaLabel = `Edit: ${title}`;
      $('.delete', item).ariaLabel = `Delete: ${title}`;
    });
    $('#nothing').hidden = todos.length > 0;
    $('#older').hidden = newestFirst.length <= MOST_SHOWN;
    $('#older').textContent = `Only the newest ${MOST_SHOWN} are shown.`;
  }

  function removeItem(item) {
    const neighbour = item.nextElementSibling ?? item.previousElementSibling;
    item.classList.remove('editing');
    if (item.contains(document.activeElement)) (neighbour ? $('.toggle', neighbour) : input).focus();
    item.remove();
  }

  function createItem(id) {
    const item = $('#todo').content.firstElementChild.cloneNode(true);
    const remove = () => query`DELETE FROM todos WHERE id = ${id}`;
    item.dataset.id = id;
    $('.id', item).textContent = id;
    $('.delete', item).onclick = () => save(remove());
    onToggle($('.toggle', item), done => query`UPDATE todos SET done = ${done} WHERE id = ${id}`);
    onEdit(item, title => (title ? query`UPDATE todos SET title = ${title} WHERE id = ${id}` : remove()));
    return item;
  }
}

function onToggle(checkbox, write) {
  checkbox.onchange = async () => {
    const done = checkbox.checked;
    if (!(await save(write(done)))) checkbox.checked = !done;
  };
}

/** Enter or leaving the field saves, Escape discards, and a failed save keeps what was typed. */
function onEdit(item, write) {
  const editor = $('.editor', item);
  let before;

  $('.edit', item).onclick = $('.title', item).ondblclick = () => {
    editor.value = $('.title', item).textContent;
    before = editor.value;
    item.classList.add('editing');
    editor.focus();
  };
  editor.onblur = async () => {
    if (!item.classList.contains('editing')) return;
    item.classList.remove('editing');
    if (editor.value !== before && !(await save(write(editor.value.trim())))) item.classList.add('editing');
  };
  editor.onkeydown = event => {
    if (event.isComposing || !['Enter', 'Escape'].includes(event.key)) return;
    event.preventDefault();
    if (event.key === 'Escape') editor.value = before;
    editor.blur();
    $('.edit', item).focus();
  };
}
