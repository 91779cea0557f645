// What the index knows of its snapshots.

import type { SqlValue } from "../../core/database.ts";
import type { Manifest } from "../archive/snapshots.ts";
import { StateEntry } from "./state.ts";

export interface RunningSnapshot extends Omit<Manifest, "finishedAt"> {
  /** Those that are left, from the one being read. The first release had none, and its snapshot begins again. */
  tables?: string[];
  after: SqlValue[] | null;
}

export interface Snapshots {
  /** Of the last one begun, finished or not. It only grows, whatever the clocks do. */
  lastBeganAt: number;
  /** The reserve, in case `complete` cannot be read. Blobs and the journal are kept from its start on. */
  previous?: Manifest | null;
  complete: Manifest | null;
  running: RunningSnapshot | null;
  /** Those that began up to this time are to be replaced, since the scrub found damage. */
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
