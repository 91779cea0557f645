// Deletes from R2 the snapshots other than the two that are kept, and the journal up to the start of the older one.
// Pieces of the journal that a target has yet to read stay until a later snapshot.

import { combine, type Guard } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { JOURNAL_PREFIX, pieceKey, pieceNumber } from "../../store/archive/pieces.ts";
import { listSnapshotIds, SNAPSHOT_PREFIX } from "../../store/archive/snapshots.ts";
import { listObjects } from "../../store/blobs/list.ts";
import { callR2 } from "../../store/blobs/r2.ts";
import { WITNESS_PREFIX } from "../../store/journal/diagnosis.ts";
import { archiveOf } from "../../store/journal/r2.ts";
import { SNAPSHOTS } from "../../store/maintenance/snapshots.ts";
import { StateEntry } from "../../store/maintenance/state.ts";
import { heldPieceQuery } from "../../store/targets/feeds.ts";
import type { Progress } from "./step.ts";

/**
 * The newest snapshot at the time of the last complete pruning. Until there is a newer one, R2 need not be listed.
 */
const PRUNED_AFTER = new StateEntry("pruned-after", "");

export async function pruneArchive(runtime: Runtime, trusted: Guard): Promise<Progress> {
  const { db, r2 } = runtime;
  const { snapshots, held } = await db.write(
    [trusted],
    combine({ snapshots: SNAPSHOTS.query, held: heldPieceQuery() }),
  );
  const { previous, complete } = snapshots;
  const progress = { counts: { deleted_objects: 0 }, backlog: false };
  if (!previous || !complete || (await db.read(PRUNED_AFTER.query)) === complete.id) return progress;

  const deletePage = async (
    prefix: string,
    isObsolete: (key: string) => boolean = () => true,
  ): Promise<void> => {
    const { objects, more } = await listObjects(r2, { prefix });
    const keys = objects.map(({ key }) => key).filter(isObsolete);
    if (keys.length > 0) await callR2(() => r2.delete(keys));
    progress.counts.deleted_objects += keys.length;
    progress.backlog ||= more && keys.length === objects.length;
  };
  for (const id of await listSnapshotIds(archiveOf(runtime))) {
    if (id >= complete.id || id === previous.id) continue;
    // The manifest goes first, so that what is left never passes for a complete snapshot.
    await deletePage(`${SNAPSHOT_PREFIX}${id}/manifest/`);
    await deletePage(`${SNAPSHOT_PREFIX}${id}/`);
  }
  const firstKept = Math.min(previous.piece ?? 0, held ?? Number.POSITIVE_INFINITY);
  await deletePage(JOURNAL_PREFIX, (key) => pieceNumber(key) !== null && key < pieceKey(firstKept));
  await deletePage(WITNESS_PREFIX);
  if (!progress.backlog) await db.write([PRUNED_AFTER.set(complete.id)]);
  return progress;
}
