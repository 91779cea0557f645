/** Small reads cost a round trip each, so this many go at once. */
const BATCH_SIZE = 16;

/** The results in the order of the items. */
export async function* inBatches<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  for (let at = 0; at < items.length; at += BATCH_SIZE) {
    yield* await Promise.all(items.slice(at, at + BATCH_SIZE).map(work));
  }
}
