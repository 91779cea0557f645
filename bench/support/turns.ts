// A shared machine changes speed from one second to the next, so contenders take turns.

import { median } from "./report.ts";

const WARM_UP_TURNS = 2;

/** Gives each contender's results. Who goes first rotates, so that none always inherits another's garbage. */
export async function inTurns<Result>(
  turns: number,
  ...contenders: (() => Promise<Result>)[]
): Promise<Result[][]> {
  const results = contenders.map((): Result[] => []);
  const order = [...contenders.entries()];
  for (let turn = -WARM_UP_TURNS; turn < turns; turn++) {
    for (const [index, contender] of order) {
      const result = await contender();
      if (turn >= 0) results[index]?.push(result);
    }
    order.push(...order.splice(0, 1));
  }
  return results;
}

/** How many times as fast as `theirs` the times in `ours` are: the median over the turns. */
export function speedRatio(ours: readonly number[], theirs: readonly number[]): number {
  return median(ours.map((seconds, turn) => (theirs[turn] ?? Number.NaN) / seconds));
}
