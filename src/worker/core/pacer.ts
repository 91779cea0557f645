// Keeps long CPU work from stalling other requests. An isolate has one thread, and awaiting data that is already
// there does not yield it, so the work must wait for a timer now and then. The time spent is estimated from the bytes
// processed, because in production the clock does not move while code runs.

import { sleep } from "../../shared/retry.ts";
import { MiB } from "./bytes.ts";

/** What a byte costs in each kind of work. Roughly nanoseconds, on a slow core. */
const COST = {
  decompression: 2,
  /** Reading, decrypting, hashing, fingerprinting, or applying a delta. */
  pass: 4,
  /** Deflate to tokens, or back. */
  tokens: 10,
  /** Looking for matches, counted over both sides. */
  search: 20,
  quickCompression: 60,
  thoroughZstd: 200,
  thoroughCompression: 1000,
};

export type Work = keyof typeof COST;

/** About 20 ms of work between pauses. Another request can be delayed this long at each of its awaits. */
const COST_PER_TURN = 20 * MiB;

/** Paces one job or one download. */
export class Pacer {
  #spent = 0;

  /** Call before working on `bytes`, and never inside `withKernels`. Pauses first if enough work has added up. */
  async before(work: Work, bytes: number): Promise<void> {
    const cost = COST[work] * bytes;
    if (this.#spent > 0 && this.#spent + cost > COST_PER_TURN) {
      this.#spent = 0;
      await sleep(0);
    }
    this.#spent += cost;
  }
}
