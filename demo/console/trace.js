import { $, element, formatTime, shorten } from '../page.js';
import { asTyped } from './run-script.js';
import { highlight } from './syntax.js';

const MOST_LINES = 100;

/** Puts a `trace` event at the top of the trace. */
export function trace({ sql, values, ms }) {
  const text = shorten(asTyped(sql).trim(), 600);
  const time = element('span', { className: 'time' }, formatTime(ms));
  $('#trace').prepend(element('li', {}, time, element('code', {}, ...highlight(text, values))));
  $('#trace').children[MOST_LINES]?.remove();
}

$('#clear-trace').onclick = () => $('#trace').replaceChildren();
