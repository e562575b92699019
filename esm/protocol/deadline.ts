/** Settles as `work` does, or rejects once `ms` have passed. */
export function withDeadline<T>(work: Promise<T>, ms: number, error: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = deadline(ms, () => reject(error()));
    work.then(resolve, reject).finally(cancel);
  });
}

/** Longer delays overflow `setTimeout`, which then fires at once. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/**
 * Calls `expire` after `ms`, and returns a function that cancels it. It waits a little more once the
 * time is up: if the thread was blocked or frozen, what it waited for may be next in line.
 */
export function deadline(ms: number, expire: () => void): () => void {
  let timer = setTimeout(
    () => {
      timer = setTimeout(expire, Math.min(ms / 10, 500));
    },
    Math.min(ms, LONGEST_DELAY),
  );
  return () => clearTimeout(timer);
}
