import { noise } from "../support/data.ts";
import type { Bias } from "./bias.ts";

const POOL_BYTES = 16_384;

/** Every choice of a run comes from here, so that its seed decides all. */
export class Dice {
  readonly bias: Bias;
  readonly #seed: number;
  #pools = 0;
  #pool = noise(0);
  #used = 0;

  constructor(seed: number, bias: Bias = {}) {
    this.bias = bias;
    this.#seed = seed;
  }

  /** From 0 up to 1. */
  roll() {
    if (this.#used === this.#pool.length) {
      this.#pool = noise(POOL_BYTES, `dice ${this.#seed} ${this.#pools++}`);
      this.#used = 0;
    }
    this.#used += 4;
    return this.#pool.readUInt32LE(this.#used - 4) / 2 ** 32;
  }

  chance(probability: number) {
    return this.roll() < probability;
  }

  /** Both ends included. */
  between(low: number, high: number) {
    return low + Math.floor(this.roll() * (high - low + 1));
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.between(0, choices.length - 1)] as T;
  }
}
