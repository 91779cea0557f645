// What the index knows of its journal, and whether it may be used.

import { VarveError } from "../../../shared/errors.ts";
import { toHex } from "../../core/bytes.ts";
import { type Query, sql } from "../../core/database.ts";
import { randomBytes } from "../../core/ids.ts";
import type { Moment } from "../archive/pieces.ts";
import { StateEntry } from "../maintenance/state.ts";

/** The next piece, as it was cut. Whoever takes an expired claim over writes the same bytes. */
export interface Claim {
  stamp: string;
  /** Its last change. */
  through: number;
  cutAt: number;
  leasedUntil: number;
}

export interface Position {
  /** The id of this index, from its first claim on. */
  index: string | null;
  /** The last piece that is known to be in R2, with its stamp and its last change. */
  piece: number;
  stamp: string | null;
  shipped: number;
  /** The last change of the last piece that ends between two commits. */
  settled: number;
  /** As in `PieceFacts`. Migration 0006 makes it 1 for an index that has rows already. */
  since: number;
  /** The last piece that each encryption key has sealed. */
  keys: Record<string, number>;
  /** The end of the commits that are being shipped, which may take several pieces. */
  goal: Moment | null;
  claim: Claim | null;
}

export const POSITION = new StateEntry<Position>("journal", {
  index: null,
  piece: 0,
  stamp: null,
  shipped: 0,
  settled: 0,
  since: 0,
  keys: {},
  goal: null,
  claim: null,
});

/** Why the index may not be used. Triggers refuse every change while this is set. */
export const HALT = new StateEntry<string | null>("halt", null);

export interface Standing {
  position: Position;
  halted: string | null;
}

/** One statement, since every request sends it. */
export const STANDING: Query<Standing> = {
  statements: [sql`SELECT ${POSITION.text} AS position, ${HALT.text} AS halted`],
  parse(results: unknown[][]): Standing {
    const [[{ position, halted }]] = results as [[Record<keyof Standing, string>]];
    return { position: JSON.parse(position), halted: JSON.parse(halted) };
  },
};

interface Memory {
  /** When this isolate last compared the index with R2. */
  checkedAt: number;
  /** The furthest that it has seen the index since, or has taken it. */
  piece: number;
}

export const memories = new WeakMap<R2Bucket, Memory>();

export function haltedError(reason: string): VarveError {
  return new VarveError("ServiceUnavailable", reason);
}

/** For a stamp, or the id of an index. */
export function newToken(): string {
  return toHex(randomBytes(8));
}
