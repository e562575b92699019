/** Room for the 50 MB database, so that no peer reads a page from storage twice. */
export const SHARED_PRAGMAS = 'PRAGMA cache_size = -65536; PRAGMA temp_store = MEMORY;';

/** Answers the page's calls in order, with the methods of the connection that `open` resolves to. */
export function serve(open) {
  let connection = {
    async open(name, options) {
      connection = await open(name, options);
    },
  };
  let queue = Promise.resolve();
  self.onmessage = ({ data: [id, method, first, second] }) => {
    queue = queue.then(async () => {
      try {
        self.postMessage([id, await connection[method](first, second)]);
      } catch (error) {
        self.postMessage([id, undefined, String(error)]);
      }
    });
  };
}
