// Every check of the simulation has a name, so that a planted bug can say which one has to catch it.

export type Check =
  /** An acknowledged write has committed once, a refused one never, and no other more than once. */
  | "commits"
  /** Each commit leaves clients seeing what the model says. */
  | "model"
  /** A read gives the version that was current, and its bytes. */
  | "reads"
  | "lifecycle"
  /** No commit deletes a locked version, or weakens its retention. */
  | "locks"
  /** The index and the two newest snapshots point at blobs that are there. */
  | "pointers"
  /** Counters equal a recount, and rows agree with each other. */
  | "index"
  /** Only what the run damaged is called damaged. */
  | "damage"
  /** An index that has gone back stops, and never denies a stored object. */
  | "halt"
  /** Recovery gives exactly what clients last saw. */
  | "recovery"
  /** What a destroyed record held is reported, and kept beside the real keys. */
  | "salvage"
  | "leftovers"
  /** No failure that the faults do not explain. */
  | "surprises"
  | "progress";

export class Violation extends Error {
  readonly check: Check;

  constructor(check: Check, message: string) {
    super(`[${check}] ${message}`);
    this.check = check;
  }
}

export function demand(check: Check, holds: unknown, message: string): asserts holds {
  if (!holds) throw new Violation(check, message);
}

export function demandNone(check: Check, offenders: readonly unknown[], message: string) {
  if (offenders.length > 0) throw new Violation(check, `${message}: ${JSON.stringify(offenders, null, 1)}`);
}
