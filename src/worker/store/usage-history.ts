// Each bucket's counters at the end of each day, for the chart of savings over time.

import { DAY } from "../../shared/time.ts";
import { json, type Query, rows, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";

export const HISTORY_DAYS = 400;

export interface DayOfUsage {
  /** Days since 1970. */
  day: number;
  objectCount: number;
  totalSize: number;
  storedSize: number;
}

export function today(): number {
  return Math.floor(Date.now() / DAY);
}

/** Copies the current counters into today's rows where they differ, and deletes days that are too old. */
export async function recordHistory(runtime: Runtime): Promise<void> {
  await runtime.db.write([
    sql`INSERT INTO usage_history (day, bucket_id, object_count, total_size, stored_size)
        SELECT ${today()}, bucket_id, object_count, total_size, stored_size FROM usage WHERE true
        ON CONFLICT (day, bucket_id) DO UPDATE SET
          object_count = excluded.object_count, total_size = excluded.total_size, stored_size = excluded.stored_size
        WHERE (object_count, total_size, stored_size)
          <> (excluded.object_count, excluded.total_size, excluded.stored_size)`,
    sql`DELETE FROM usage_history WHERE day < ${today() - HISTORY_DAYS}`,
  ]);
}

/** Sums over the buckets for the given number of days before today, oldest first. */
export function usageHistoryQuery(bucketIds: readonly number[], days: number): Query<DayOfUsage[]> {
  return rows<DayOfUsage>(sql`
    SELECT day, sum(object_count) AS objectCount, sum(total_size) AS totalSize, sum(stored_size) AS storedSize
    FROM usage_history
    WHERE day >= ${today() - days} AND day < ${today()}
      AND bucket_id IN (SELECT value FROM json_each(${json(bucketIds)}))
    GROUP BY day ORDER BY day`);
}
