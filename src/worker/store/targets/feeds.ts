// The table `feeds`: for each target, how far it has read the journal, and its lease, failures and back-off. The
// triggers `target_created` and `target_deleted` add and remove the row.
//
// The table is not in the change log. So a feed's own writes give it nothing new to read, and it can run while the
// index is halted. After a recovery the cursor starts again from `targets.checkpoint`.

import { DAY, SECOND } from "../../../shared/time.ts";
import { firstRow, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { POSITION } from "../journal/position.ts";

/** How long a target that fails keeps pieces of the journal from being pruned. */
const HOLD_MS = 7 * DAY;
const MAX_ERROR_LENGTH = 500;

export const UNREAD_PIECES = sql`max(0, (${POSITION.text} ->> 'piece') - (feeds.cursor ->> 'piece'))`;

function idsQuery(condition: Sql): Query<string[]> {
  const found = rows<{ id: string }>(sql`SELECT target_id AS id FROM feeds WHERE ${condition}`);
  return mapQuery(found, (list) => list.map(({ id }) => id));
}

export const FEEDS_BEHIND: Query<string[]> = idsQuery(sql`${UNREAD_PIECES} > 0`);

/**
 * The feeds that have work and are not running, including those whose queue message was lost or whose run was killed.
 */
export function dueFeedsQuery(): Query<string[]> {
  const now = Date.now();
  return idsQuery(sql`leased_until <= ${now} AND (${UNREAD_PIECES} > 0 OR due_at <= ${now})`);
}

/**
 * The oldest piece that a feed still needs, or null. For a failing feed that counts from its checkpoint, where it
 * would start again after a recovery.
 */
export function heldPieceQuery(): Query<number | null> {
  const found = firstRow<{ piece: number | null }>(sql`
    SELECT 1 + min(iif(failing_since IS NULL, cursor, checkpoint) ->> 'piece') AS piece
    FROM feeds JOIN targets ON id = target_id WHERE failing_since IS NULL OR failing_since > ${Date.now() - HOLD_MS}`);
  return mapQuery(found, (row) => row?.piece ?? null);
}

export async function wakeTargets({ queue }: Runtime, ids: readonly string[], delayMs = 0): Promise<void> {
  if (ids.length === 0) return;
  const delay = delayMs > 0 ? { delaySeconds: Math.ceil(delayMs / SECOND) } : {};
  await queue.sendBatch(ids.map((targetId) => ({ body: { job: "feed", targetId }, ...delay })));
}

/**
 * For a restart of the local server, which ends all runs and loses the queue. It frees the leases, wakes every feed,
 * and ships any changes that were left in the log.
 */
export async function resumeFeeds(runtime: Runtime): Promise<void> {
  const ids = await runtime.db.write(
    [sql`UPDATE feeds SET leased_until = 0, retry_at = 0, due_at = 0`],
    idsQuery(sql`true`),
  );
  await wakeTargets(runtime, ids);
  if (ids.length > 0) await runtime.queue.send({ job: "ship" });
}

/** Makes the feed due now, whatever its back-off. */
export function retryNow(targetId: string): Sql {
  return sql`UPDATE feeds SET retry_at = 0, due_at = 0 WHERE target_id = ${targetId}`;
}

const NO_BACK_OFF = sql`failures = 0, failing_since = NULL, retry_at = 0`;

export function endBackOff(targetId: string): Sql {
  return sql`UPDATE feeds SET ${NO_BACK_OFF} WHERE target_id = ${targetId} AND failures > 0`;
}

export function noteSuccess(targetId: string): Sql {
  return sql`UPDATE feeds SET last_success_at = ${Date.now()}, ${NO_BACK_OFF} WHERE target_id = ${targetId}`;
}

export function noteError(targetId: string, message: string): Sql {
  return sql`UPDATE feeds SET last_error = ${message.slice(0, MAX_ERROR_LENGTH).toWellFormed()},
    last_error_at = ${Date.now()} WHERE target_id = ${targetId}`;
}
