import { $, element, formatNumber, formatValue } from '../page.js';

const PAGE_SIZE = 100;

const kindOf = value => (value === null || value instanceof Uint8Array ? 'opaque' : typeof value);

/** Shows a result, a page at a time. With no columns, hides the last one. */
export function showResult({ columns, rows } = { columns: [], rows: [] }, page = 0) {
  const start = page * PAGE_SIZE;
  const shown = rows.slice(start, start + PAGE_SIZE);
  const lastPage = Math.max(0, Math.ceil(rows.length / PAGE_SIZE) - 1);

  const heading = (column, index) =>
    element('th', { scope: 'col', className: kindOf(shown[0]?.[index]) }, column);
  const cell = value => element('td', { className: kindOf(value) }, formatValue(value));
  $('#result').replaceChildren(
    element(
      'table',
      {},
      element('thead', {}, element('tr', {}, ...columns.map(heading))),
      element('tbody', {}, ...shown.map(row => element('tr', {}, ...row.map(cell)))),
    ),
  );
  $('#result').hidden = columns.length === 0;
  $('#result').scrollTop = 0;

  $('#pager').hidden = lastPage === 0;
  $('#range').textContent = `${formatNumber(start + 1)}–${formatNumber(start + shown.length)}`;
  const targets = {
    first: 0,
    previous: Math.max(0, page - 1),
    next: Math.min(lastPage, page + 1),
    last: lastPage,
  };
  for (const [id, target] of Object.entries(targets)) {
    // Not `disabled`, which would drop the keyboard's focus on reaching either end.
    $(`#${id}`).ariaDisabled = target === page;
    $(`#${id}`).onclick = () => showResult({ columns, rows }, target);
  }
}
