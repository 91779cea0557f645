// Works out from blocks' headers alone how many of them fit the limits of one list of tokens.

import type { Block } from "./blocks.ts";
import type { Limits } from "./format.ts";

export class TokenBudget {
  readonly #left: Limits;
  /** Where the last piece ended. */
  #end = 0;

  constructor(limits: Limits) {
    this.#left = { ...limits };
  }

  /** Starts a stretch of bytes at `offset`. */
  moveTo(offset: number): void {
    this.#end = offset;
    this.#left.matches--;
    this.#left.pieces -= 2;
  }

  /** Charges for the block and the bytes before it, if they fit. An invalid block would become `length` literals. */
  take({ offset, length, matches, literals }: Block): boolean {
    return this.#spend(offset + length, matches, offset - this.#end + Math.max(length, literals));
  }

  /** The same for the bytes up to `end`. */
  takeBytes(end: number): boolean {
    return this.#spend(end, 0, end - this.#end);
  }

  #spend(end: number, matches: number, literals: number): boolean {
    const left = this.#left;
    if (matches > left.matches || literals > left.literals || left.pieces < 2) return false;
    left.matches -= matches;
    left.literals -= literals;
    left.pieces -= 2;
    this.#end = end;
    return true;
  }
}
