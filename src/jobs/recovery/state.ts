import type { RecoveryPhase } from "../../contract/upkeep.ts";
import type { Sql } from "../../core/database.ts";
import { StateEntry } from "../../store/upkeep/state.ts";

export interface ChosenSnapshot {
  id: string;
  beganAt: number;
  /** Null without a manifest: pages are then read up to the first gap. */
  pages: number | null;
}

export interface Recovery {
  phase: RecoveryPhase;
  beganAt: number;
  /** Where the phase has got to. Each phase starts at the empty one. */
  cursor: string;
  /** The newest snapshot in R2, complete or not, when the recovery began. */
  newestSnapshotId: string | null;
  /** Null when there is none, or the index is newer than it. */
  snapshot: ChosenSnapshot | null;
  snapshotVersions: number;
  /** Every page was read, so an older version that is not in the snapshot had been deleted. */
  snapshotIntact: boolean;
}

export const RECOVERY = new StateEntry<Recovery | null>("recovery", null);

/** One bounded piece of a phase. Its steps are committed together with the cursor. */
export interface Move {
  steps: Sql[];
  /** Null when the phase is over. */
  cursor: string | null;
  change?: Partial<Recovery>;
  /** Stored bytes that were read. */
  bytes?: number;
}
