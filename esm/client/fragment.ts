import type { Fragment, SQLValue, SqlTag } from '../api/values.js';
import { quote } from '../protocol/names.js';
import { toSQLValue } from '../protocol/values.js';

export interface Compiled {
  readonly text: string;
  readonly values: readonly SQLValue[];
}

/** A bad value is thrown when the fragment is used, so that it comes out as a rejection. */
class SQLFragment implements Fragment {
  readonly #compiled: Compiled | undefined;
  readonly #error: unknown;

  constructor(build: () => Compiled) {
    try {
      this.#compiled = build();
    } catch (error) {
      this.#error = error;
    }
  }

  get [Symbol.toStringTag](): 'SQLFragment' {
    return 'SQLFragment';
  }

  get text(): string {
    return this.#use().text;
  }

  get values(): readonly SQLValue[] {
    return this.#use().values;
  }

  toString(): string {
    return this.text;
  }

  #use(): Compiled {
    if (!this.#compiled) throw this.#error;
    return this.#compiled;
  }
}

function isFragment(value: unknown): value is Fragment {
  return typeof value === 'object' && (value as Fragment | null)?.[Symbol.toStringTag] === 'SQLFragment';
}

/** The text of each template whose values were all plain. */
const plainTexts = new WeakMap<object, string>();

/** Turns the arguments of a tag into SQL text and the values to bind. */
export function compile(template: readonly unknown[]): Compiled {
  const [strings] = template;
  const text = plainText(template);
  if (text !== undefined) return { text, values: template.slice(1) as SQLValue[] };
  if (isFragment(strings) && template.length === 1) return strings;
  return expand(checkStrings(strings, template.length - 1), template.slice(1));
}

/** The text of a template that was seen before, if its values can be bound as they are. */
export function plainText(template: readonly unknown[]): string | undefined {
  const strings = template[0] as string[] | undefined;
  for (let index = 1; index < template.length; index++) if (!needsNoConversion(template[index])) return;
  return strings?.length === template.length ? plainTexts.get(strings) : undefined;
}

export function needsNoConversion(value: unknown): value is string | number | null {
  return typeof value === 'string' || (typeof value === 'number' && !Number.isNaN(value)) || value === null;
}

function checkStrings(strings: unknown, valueCount: number): readonly string[] {
  if (!Array.isArray(strings)) {
    throw new TypeError(
      'Use this as a template tag, as in all`SELECT 1`. For SQL in a string, use execute(text, values)',
    );
  }
  if (!strings.every(part => typeof part === 'string')) {
    throw new TypeError('A template must consist of strings, with valid escapes: write \\\\ for a backslash');
  }
  if (strings.length !== valueCount + 1) {
    throw new TypeError(
      `A template of ${strings.length} strings takes ${strings.length - 1} values, not ${valueCount}`,
    );
  }
  return strings;
}

function expand(strings: readonly string[], parts: readonly unknown[]): Compiled {
  const values: SQLValue[] = [];
  let text = strings[0];
  let plain = Object.isFrozen(strings);
  const add = (part: unknown, where: () => string): string => {
    if (!isFragment(part)) {
      values.push(toSQLValue(part, where));
      return '?';
    }
    plain = false;
    for (const value of part.values) values.push(value);
    return part.text;
  };
  parts.forEach((part, index) => {
    const where = (): string => `Value ${index + 1}`;
    const isList = Array.isArray(part);
    const piece = isList
      ? Array.from(part, (item, at) => add(item, () => `${where()}, item ${at + 1},`)).join(', ')
      : add(part, where);
    const next = strings[index + 1];
    plain &&= !isList;
    // `?` before a digit would become a numbered parameter.
    text += /^\d/.test(next) && piece.endsWith('?') ? `${piece} ${next}` : piece + next;
  });
  if (plain) plainTexts.set(strings, text);
  return { text, values };
}

export function quoteName(name: unknown): string {
  if (typeof name !== 'string' || name.includes('\0'))
    throw new TypeError('A name must be a string without NUL');
  return quote(name);
}

const textOnly = (text: () => string): Fragment => new SQLFragment(() => ({ text: text(), values: [] }));

/** Builds fragments whose values stay bound. */
export const sql: SqlTag = /* @__PURE__ */ Object.assign(
  (...template: unknown[]): Fragment => new SQLFragment(() => compile(template)),
  {
    id: (...parts: string[]): Fragment =>
      textOnly(() => (parts.length ? parts : [undefined]).map(quoteName).join('.')),
    join: (items: readonly unknown[], separator: string | Fragment = ', '): Fragment =>
      new SQLFragment(() => {
        if (!Array.isArray(items)) throw new TypeError('sql.join takes an array');
        const glue = typeof separator === 'string' ? textOnly(() => separator) : separator;
        const parts = Array.from(items).flatMap((item, index) => (index ? [glue, item] : [item]));
        return expand(new Array(parts.length + 1).fill(''), parts);
      }),
  },
);

export function raw(strings: readonly string[], ...values: unknown[]): Fragment {
  return new SQLFragment(() => {
    const parts = values.map(value => (isFragment(value) ? value : textOnly(() => String(value))));
    return expand(checkStrings(strings, values.length), parts);
  });
}
