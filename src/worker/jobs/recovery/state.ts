// What a recovery keeps in D1 between requests, and what a phase is. index.ts explains the terms.

import type { RecoveryPhase } from "../../../contract/maintenance.ts";
import type { Sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Mark, PieceFacts } from "../../store/archive/pieces.ts";
import type { FoundSnapshot } from "../../store/archive/snapshots.ts";
import { StateEntry } from "../../store/maintenance/state.ts";

/** What the journal is replayed on top of. */
export interface Base {
  snapshot: FoundSnapshot | null;
  /** Rows of the present index that were created from this time on are staged too. Null for none. */
  carrySince: number | null;
  /** The replay starts after this piece. */
  piece: number;
  /** The journal has every change since, so nothing needs to be salvaged. */
  exact: boolean;
}

/**
 * An empty piece at the journal's end. It makes this index the R2 bucket's owner, and stops any other from
 * shipping.
 */
export type Fence = Mark & PieceFacts & { number: number };

export interface Plan {
  fence: Fence;
  /** The base in use, then those to fall back on. Empty if the index lacks nothing: its tables are then kept. */
  bases: Base[];
  /** The range of pieces that R2 has. */
  firstPiece: number;
  lastPiece: number;
  /** The index's own changes after this one never reached the journal. */
  mergeAfter: number;
  /** Blobs older than the journal may be salvaged under their own key. */
  journalBeganAt: number;
  /** The admin asked for unexplained blobs to be made into objects, even where the journal is complete. */
  salvagesAll: boolean;
}

export interface Recovery extends Plan {
  phase: RecoveryPhase;
  beganAt: number;
  /** Where the phase has got to. Each phase starts at the empty one. */
  cursor: string;
  /** Counts committed moves. The cursor need not change, so this is what keeps a resent batch from landing twice. */
  moves: number;
  snapshot: FoundSnapshot | null;
  snapshotVersions: number;
  /** Something could not be read, so a content without a version may be one whose version was lost. */
  hasHoles: boolean;
  /** The tables have been wiped and are not yet whole again. */
  isPartial: boolean;
  /** After the index has refused a move: how many more moves load a single row, to find the row at fault. */
  singleMoves: number;
  /** Uploads that were completed twice with different parts: once in the journal, and once after the rollback. */
  clashes: string[];
}

/** A value that the first release wrote has only the fields that the status route shows. */
export const RECOVERY = new StateEntry<Recovery | null>("recovery", null);

/** One bounded piece of a phase. Its steps are committed together with the cursor. */
export interface Move {
  steps: Sql[];
  /** Null when the phase is over. */
  cursor: string | null;
  /** What to commit instead, should the steps break a constraint. */
  ifRefused?: (reason: string) => Move;
  change?: Partial<Recovery>;
  /** Stored bytes that were read. */
  bytes?: number;
}

export type Phase = (runtime: Runtime, recovery: Recovery) => Promise<Move>;

export const NOTHING_TO_DO: Move = { steps: [], cursor: null };

/** Whether the index now knows of every write up to the end of the journal. */
export function isExact({ bases: [base], hasHoles, journalBeganAt }: Recovery): boolean {
  return !hasHoles && (base?.exact ?? journalBeganAt === 0);
}
