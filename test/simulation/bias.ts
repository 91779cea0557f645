// A test that is after something rare fixes some of a run's choices, and so meets it within a few seeds.

import type { Operation } from "./workload.ts";
import type { Fault } from "./world.ts";

export interface Bias {
  /** These make up most of what clients do. */
  favourites?: Operation[];
  usesLocks?: boolean;
  isBulky?: boolean;
  faultRate?: number;
  fault?: Fault;
  /** These override the settings that the seed has chosen. */
  variables?: Record<string, string>;
  /** Whether a blob is damaged before each round of maintenance. */
  damagesBlob?: boolean;
  damagesRecord?: boolean;
  loss?: "rollback" | "total" | "hole";
  /** After the loss, requests skip the check that would notice it. */
  unsuspecting?: boolean;
}
