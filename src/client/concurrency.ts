/**
 * Works through items, `limit` at a time, taking each from its source only when its turn comes. After a
 * failure no more are started, and the first error is thrown once the running ones have ended.
 */
export async function forEachConcurrently<T>(
  items: Iterable<T> | AsyncIterable<T>,
  limit: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const queue = (async function* (): AsyncGenerator<T> {
    yield* items;
  })();
  const errors: unknown[] = [];
  const worker = async (): Promise<void> => {
    // Leaving the loop closes the queue for the other workers too.
    for await (const item of queue) {
      if (errors.length > 0) return;
      await work(item).catch((error: unknown) => errors.push(error));
      if (errors.length > 0) return;
    }
  };
  const workers = Array.from({ length: Math.max(1, limit) }, worker);
  await Promise.all(workers.map((running) => running.catch((error: unknown) => errors.push(error))));
  if (errors.length > 0) throw errors[0];
}
