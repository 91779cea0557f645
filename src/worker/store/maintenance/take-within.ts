/** The first items, up to and including the one that fills the budget, so that there is always progress. */
export function takeWithin<T>(items: readonly T[], budget: number, weigh: (item: T) => number): T[] {
  let total = 0;
  const last = items.findIndex((item) => {
    total += weigh(item);
    return total >= budget;
  });
  return last === -1 ? [...items] : items.slice(0, last + 1);
}
