export function sleep(ms) {
  return new Promise(resolve => setTimeout(resolve, ms));
}

/** Resolves to the error that `promise` rejects with, and fails if it resolves. */
export function rejection(promise) {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection, but the promise resolved')),
    error => error,
  );
}

/** Resolves to the first truthy value of `predicate`, which may be async. */
export async function until(predicate, timeout = 10_000) {
  const deadline = Date.now() + timeout;
  for (;;) {
    const late = Date.now() > deadline;
    const value = await predicate();
    if (value) return value;
    if (late) throw new Error(`Still false after ${timeout} ms: ${predicate}`);
    await sleep(10);
  }
}
