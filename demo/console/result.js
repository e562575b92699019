import { $, element, formatNumber, formatValue } from '../page.js';

export const PAGE_SIZE = 100;

const kindOf = value => (value === null || value instanceof Uint8Array ? 'opaque' : typeof value);

export function hideResult() {
  $('#result').hidden = true;
  $('#pager').hidden = true;
}

export function showRows(columns, rows) {
  const heading = (column, index) =>
    element('th', { scope: 'col', className: kindOf(rows[0]?.[index]) }, column);
  const cell = value => element('td', { className: kindOf(value) }, formatValue(value));
  $('#result').replaceChildren(
    element(
      'table',
      {},
      element('thead', {}, element('tr', {}, ...columns.map(heading))),
      element('tbody', {}, ...rows.map(row => element('tr', {}, ...row.map(cell)))),
    ),
  );
  $('#result').hidden = columns.length === 0;
  $('#result').scrollTop = 0;
}

/** Shows which of `total` rows the page at `offset` holds. Its buttons call `turn` with another offset. */
export function showPager(offset, total, turn) {
  const last = Math.max(0, Math.ceil(total / PAGE_SIZE) - 1) * PAGE_SIZE;
  const previous = Math.max(0, offset - PAGE_SIZE);
  const next = Math.min(last, offset + PAGE_SIZE);
  $('#pager').hidden = last === 0;
  $('#range').textContent =
    `${formatNumber(offset + 1)}–${formatNumber(Math.min(total, offset + PAGE_SIZE))}`;
  for (const [id, target] of Object.entries({ first: 0, previous, next, last })) {
    // Not `disabled`, which would drop the keyboard's focus on reaching either end.
    $(`#${id}`).ariaDisabled = target === offset;
    $(`#${id}`).onclick = () => target === offset || turn(target);
  }
}
