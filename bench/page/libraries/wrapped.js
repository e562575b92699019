/** The page's half of our wrapper for the peers that come without a worker API: one message for each call. */
export async function open(name, { worker: script, ...options }) {
  const worker = new Worker(`/bench/dist/${script}.js`, { type: 'module' });
  const pending = new Map();
  const texts = new WeakMap();
  let lastId = 0;

  worker.onmessage = ({ data: [id, result, error] }) => {
    const { resolve, reject } = pending.get(id);
    pending.delete(id);
    if (error) reject(new Error(error));
    else resolve(result);
  };
  worker.onerror = event => {
    for (const { reject } of pending.values()) reject(new Error(event.message ?? `${script} did not load`));
  };

  function call(method, first, second) {
    return new Promise((resolve, reject) => {
      pending.set(++lastId, { resolve, reject });
      worker.postMessage([lastId, method, first, second]);
    });
  }

  function run(strings, ...values) {
    if (!texts.has(strings)) texts.set(strings, strings.join('?'));
    return call('run', texts.get(strings), values);
  }

  await call('open', name, options);
  return {
    query: run,
    all: async (...template) => toObjects(await run(...template)),
    get: async (...template) => toObjects(await run(...template))[0] ?? null,
    insertAll(rows) {
      const values = [];
      for (const row of rows) values.push(row.id, row.name, row.category, row.score, row.note);
      return call('runMany', 'INSERT INTO items VALUES (?, ?, ?, ?, ?)', values);
    },
    async close() {
      await call('close');
      worker.terminate();
    },
  };
}

/** Results cross as one flat array, which clones much faster than an object for each row. */
function toObjects([columns, values]) {
  const rows = [];
  for (let index = 0; index < values.length; ) {
    const row = {};
    for (const column of columns) row[column] = values[index++];
    rows.push(row);
  }
  return rows;
}
