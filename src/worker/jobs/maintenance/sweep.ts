// The sweep: finds blobs that were written and never committed, and lists them in `garbage` for collect.ts to delete.
// They are called orphans here, but have nothing to do with the table `orphans`, which lists references.

import { SECOND } from "../../../shared/time.ts";
import type { Guard } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { discardUnknownBlobs, listBlobs, unknownBlobsQuery } from "../../store/maintenance/known-blobs.ts";
import { StateEntry } from "../../store/maintenance/state.ts";
import type { Progress } from "./step.ts";

const CURSOR = new StateEntry("sweep-cursor", "");

/** Even without a grace period, a blob gets this long to see its commit. */
const MIN_AGE_MS = 5 * SECOND;

/** Checks one page of R2's listing. Orphans are rare and harmless, so a pass takes as many rounds as it needs. */
export async function sweepOrphans(runtime: Runtime, trusted: Guard): Promise<Progress> {
  const { db, settings } = runtime;
  const cursor = await db.read(CURSOR.query);
  const { blobs, next } = await listBlobs(runtime, cursor);
  const cutoff = Date.now() - Math.max(MIN_AGE_MS, settings.gcGraceSeconds * SECOND);
  const orphans = await db.read(unknownBlobsQuery(blobs.filter(({ writtenAt }) => writtenAt < cutoff)));
  if (orphans.length > 0) await db.write([trusted, ...discardUnknownBlobs(orphans)]);
  if ((next ?? "") !== cursor) await CURSOR.compareAndSwap(db, cursor, next ?? "");
  return { counts: { listed_blobs: blobs.length, orphans: orphans.length } };
}
