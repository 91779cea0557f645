// Two entries of the `state` table: how far the journal has been shipped, and whether the index is halted. ship.ts
// explains how the position moves. `Position` and `Claim` are stored as JSON, so their fields are a stored format.

import { VarveError } from "../../../shared/errors.ts";
import { toHex } from "../../core/bytes.ts";
import { type Query, sql } from "../../core/database.ts";
import { randomBytes } from "../../core/ids.ts";
import type { Moment } from "../archive/pieces.ts";
import { StateEntry } from "../maintenance/state.ts";

/**
 * An isolate's lease on shipping the next piece. It also fixes what the piece holds, so an isolate that takes over an
 * expired claim writes the same bytes.
 */
export interface Claim {
  stamp: string;
  /** The seq of the piece's last change. */
  through: number;
  cutAt: number;
  leasedUntil: number;
}

export interface Position {
  /** A random id for this index, chosen with its first claim. */
  index: string | null;
  /** The number of the last piece known to be in R2. `stamp` is its random id, and `shipped` its last change. */
  piece: number;
  stamp: string | null;
  shipped: number;
  /** The last change of the last piece that ends between two commits. */
  settled: number;
  /** As in `PieceFacts`. Migration 0006 makes it 1 for an index that has rows already. */
  since: number;
  /** By the id of each encryption key, the last piece that was encrypted with it. */
  keys: Record<string, number>;
  /**
   * Where the log ended when the current shipment began. That lies between two commits, and may be several pieces
   * away.
   */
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

/** The reason for the halt, as text for people, or null. While it is set, requests fail and triggers refuse changes. */
export const HALT = new StateEntry<string | null>("halt", null);

/** The index's position in the journal, and the reason if it is halted. */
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

export function haltedError(reason: string): VarveError {
  return new VarveError("ServiceUnavailable", reason);
}

/** For a stamp, or the id of an index. */
export function newToken(): string {
  return toHex(randomBytes(8));
}
