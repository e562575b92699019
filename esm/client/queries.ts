import type { Queries, TransactionOptions, TransactionStarter } from '../api/database.js';
import type { Parameters, Result, Shape } from '../protocol/messages.js';
import { toSQLValue } from '../protocol/values.js';
import type { Context } from './channel.js';
import { check, isRecord } from './check.js';
import { compile } from './fragment.js';
import { insert } from './insert.js';
import { toArrays, toObjects } from './rows.js';
import { streamRows } from './stream.js';
import { createBatch, runTransaction } from './transaction.js';

function toParameters(values: unknown): Parameters {
  if (Array.isArray(values))
    return Array.from(values, (value, index) => toSQLValue(value, () => `Value ${index + 1}`));
  check(isRecord(values), 'The values of execute', 'an array or an object', Object(values));
  return new Map(
    Object.entries(values).map(([key, value]) => [key, toSQLValue(value, () => `Value "${key}"`)]),
  );
}

/** The query methods of a handle, a transaction or a signal. */
export function createQueries(context: Context): Queries {
  const { channel, scope, signal } = context;
  const run = (shape: Shape, { text, values }: { text: string; values: Parameters }): Promise<Result> =>
    channel.call({ op: 'run', text, values, shape }, scope, signal);

  const transaction = (callback?: (tx: Queries) => unknown, options?: TransactionOptions): unknown => {
    if (callback === undefined) return createBatch(context);
    if (typeof callback === 'function')
      return runTransaction(context, inner => callback(createQueries(inner)), options);
    throw new TypeError(
      'transaction is no tag. Write: const add = transaction(); add`INSERT …`; await add.commit(). ' +
        'Or: await transaction(async tx => { … })',
    );
  };

  return {
    all: async <T>(...template: unknown[]) => toObjects<T>(await run('all', compile(template))),
    get: async <T>(...template: unknown[]) => toObjects<T>(await run('get', compile(template)))[0] ?? null,
    async query(...template) {
      const { changes, lastInsertRowid } = await run('query', compile(template));
      return { changes, lastInsertRowid };
    },
    async execute(text, values) {
      check(
        typeof text === 'string',
        'The SQL of execute',
        'a string (for a template, use all or query)',
        text,
      );
      const result = await run('execute', { text, values: toParameters(values ?? []) });
      const { columns, changes, lastInsertRowid } = result;
      return { columns: [...columns], rows: toArrays(result), changes, lastInsertRowid };
    },
    stream: (...template) => streamRows(context, template),
    insert: (table, rows, options) => insert(context, table, rows, options),
    transaction: transaction as TransactionStarter,
  };
}
