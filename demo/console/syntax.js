import { element, formatValue, shorten } from '../page.js';

// A doubled quote reads as two adjacent tokens, which is as good here.
const TOKEN = /--.*|\/\*[\s\S]*?(?:\*\/|$)|'[^']*'?|"[^"]*"?|`[^`]*`?|\[[^\]]*\]?|[\w$]+|\s+|[\s\S]/g;
const BLANK = /^(\s|--|\/\*)/;
const TRIGGER = /^(EXPLAIN (QUERY PLAN )?)?CREATE (TEMP(ORARY)? )?TRIGGER /;

/** Yields each statement's text and first word. Semicolons in quotes, comments and triggers end nothing. */
export function* statements(script) {
  let text = '';
  let words = [];
  for (const [token] of script.matchAll(TOKEN)) {
    const inTrigger = () => TRIGGER.test(words.slice(0, 7).join(' ')) && words.slice(-2).join('') !== ';END';
    if (token === ';' && !inTrigger()) {
      if (words.length > 0) yield { text: text.trim(), verb: words[0] };
      text = '';
      words = [];
    } else {
      text += token;
      if (!BLANK.test(token)) words.push(token.toUpperCase());
    }
  }
  if (words.length > 0) yield { text: text.trim(), verb: words[0] };
}

/** SQL as nodes, with capitalised keywords picked out and each bound value shown in place of its `?`. */
export function highlight(text, values) {
  let next = 0;
  return Array.from(text.matchAll(TOKEN), ([token]) => {
    if (token === '?' && next < values.length)
      return element('var', {}, shorten(formatValue(values[next++]), 60));
    return /^[A-Z]{2,}$/.test(token) ? element('span', { className: 'keyword' }, token) : token;
  });
}
