// All requests of an isolate share one thread, and awaiting bytes that are already there does not give it up.
// So long work stops now and then for a timer. It counts what it has done, because in production the clock
// stands still until then.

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

/** About 20 ms. A request waits this long for each of its own steps, and has several. */
const COST_PER_TURN = 20 * MiB;

/** Paces one job or one download. */
export class Pacer {
  #spent = 0;

  /** Call before working on `bytes`, with nothing in a WASM heap. Lets others run first if it is their turn. */
  async before(work: Work, bytes: number): Promise<void> {
    const cost = COST[work] * bytes;
    if (this.#spent > 0 && this.#spent + cost > COST_PER_TURN) {
      this.#spent = 0;
      await sleep(0);
    }
    this.#spent += cost;
  }
}
