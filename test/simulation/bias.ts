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
  /** Take the place of the settings that the seed has chosen. */
  variables?: Record<string, string>;
  /** At each round. */
  damagesBlob?: boolean;
  damagesRecord?: boolean;
  loss?: "rollback" | "total" | "hole";
  unsuspecting?: boolean;
}
