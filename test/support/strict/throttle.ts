// R2 refuses simultaneous reads of one object. Its threshold is not published, so a test sets one.

let maxReads = Number.POSITIVE_INFINITY;
/** For each key, whether each read of it is still going on. */
const reads = new Map<string, (() => boolean)[]>();
let refusals = 0;

/** Sets the threshold, and gives the number of refusals since it was last set. */
export function setReadLimit(limit: number) {
  const count = refusals;
  [maxReads, refusals] = [limit, 0];
  reads.clear();
  return count;
}

/** Runs a read, or refuses it. It counts until it is answered, and then for as long as `isOpen` says. */
export async function throttled<T>(key: string, read: () => Promise<{ result: T; isOpen?: () => boolean }>) {
  if (maxReads === Number.POSITIVE_INFINITY) return (await read()).result;
  const running = (reads.get(key) ?? []).filter((isRunning) => isRunning());
  if (running.length >= maxReads) {
    refusals++;
    throw new Error("get: Reduce your rate of simultaneous reads on the same object. (10058)");
  }
  let isRunning = () => true;
  reads.set(key, [...running, () => isRunning()]);
  const answer = await read().finally(() => {
    isRunning = () => false;
  });
  isRunning = answer.isOpen ?? isRunning;
  return answer.result;
}
