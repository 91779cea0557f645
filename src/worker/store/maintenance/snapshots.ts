// The `state` entry that tracks the kept snapshots and the one being written. ../archive/snapshots.ts has their
// format.

import type { SqlValue } from "../../core/database.ts";
import type { Manifest } from "../archive/snapshots.ts";
import { StateEntry } from "./state.ts";

export interface RunningSnapshot extends Omit<Manifest, "finishedAt"> {
  /**
   * The tables still to be read, the current one first. Absent in a snapshot of the first release, which is
   * restarted.
   */
  tables?: string[];
  after: SqlValue[] | null;
}

export interface Snapshots {
  /** When the last snapshot began, finished or not. It never goes down, even if a clock does. */
  lastBeganAt: number;
  /** The fallback if `complete` cannot be read. Blobs and the journal are kept from its start on. */
  previous?: Manifest | null;
  complete: Manifest | null;
  running: RunningSnapshot | null;
  /** The scrub found damage, so snapshots that began up to this time must be replaced. */
  distrustedUpTo?: number;
}

export const SNAPSHOTS = new StateEntry<Snapshots>("snapshots", {
  lastBeganAt: 0,
  complete: null,
  running: null,
});

/** Oldest first. */
export function keptSnapshots({ previous, complete }: Snapshots): Manifest[] {
  return [previous, complete].flatMap((snapshot) => snapshot ?? []);
}
