// The conditions that an admin can be alerted to, as they are now.

import type { AlertType } from "../../../contract/alerts.ts";
import { isoTime } from "../../../shared/time.ts";
import { combine, rows, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { IS_RECOVERING } from "../../store/journal/diagnosis.ts";
import { HALT } from "../../store/journal/position.ts";
import { INDEX_WARNING, indexStatus } from "../../store/maintenance/size.ts";
import { SCRUBS } from "../maintenance/scrub.ts";

const QUOTA_SHARE = 0.9;
/** Something that hovers at its threshold would raise an alert each time that it crossed it. */
const MARGIN_SHARE = 0.05;
/** By then the back-off has taken two minutes, which a restart of the other side should not. */
const FAILURES = 8;
const MAX_PER_TYPE = 100;

export interface Condition {
  type: AlertType;
  subject: string;
  /** At least 1. A rise causes another alert. */
  level: number;
  /** It is just below its threshold: it causes no alert, but an earlier alert is not cleared yet. */
  isNearThreshold?: boolean;
  message: string;
  data: Record<string, string | number>;
}

const FACTS = combine({
  halted: HALT.query,
  recovering: rows(sql`SELECT 1 WHERE ${IS_RECOVERING}`),
  scrubs: SCRUBS.query,
  damaged: rows<{ bucket: string; damaged_contents: number }>(sql`
    SELECT name AS bucket, damaged_contents FROM usage JOIN buckets ON id = bucket_id
    WHERE damaged_contents > 0 ORDER BY id LIMIT ${MAX_PER_TYPE}`),
  filled: rows<{ bucket: string; used_bytes: number; quota_bytes: number }>(sql`
    SELECT name AS bucket, total_size AS used_bytes, config ->> 'quotaBytes' AS quota_bytes
    FROM usage JOIN buckets ON id = bucket_id
    WHERE total_size > 0 AND total_size >= ${QUOTA_SHARE - MARGIN_SHARE} * quota_bytes ORDER BY id LIMIT ${MAX_PER_TYPE}`),
  failing: rows<{ target: string; since: number; error: string }>(sql`
    SELECT name AS target, failing_since AS since, last_error AS error FROM feeds JOIN targets ON id = target_id
    WHERE failures >= ${FAILURES}`),
});

/** Null during a recovery, when the tables are half filled. */
export async function findConditions({ db }: Runtime): Promise<Condition[] | null> {
  const { halted, recovering, scrubs, damaged, filled, failing } = await db.read(FACTS);
  if (recovering.length > 0) return null;
  const found: Condition[] = [];
  const add = (
    type: AlertType,
    subject: string,
    message: string,
    more: Partial<Pick<Condition, "level" | "isNearThreshold" | "data">> = {},
  ): void => void found.push({ type, subject, message, level: 1, data: {}, ...more });

  if (halted !== null) add("index.halted", "", halted);
  const { bytes, limit_bytes, warning } = await indexStatus(db);
  if (bytes > (INDEX_WARNING.share - MARGIN_SHARE) * limit_bytes) {
    add("index.nearly_full", "", INDEX_WARNING.text, {
      isNearThreshold: warning === null,
      data: { bytes, limit_bytes },
    });
  }
  for (const data of damaged) {
    const message = `Damaged contents in the bucket ${data.bucket}: ${data.damaged_contents}. \`varve admin damage\` lists the keys.`;
    add("damage.found", data.bucket, message, { level: data.damaged_contents, data });
  }
  const records = Math.max(scrubs.running?.damagedRecords ?? 0, scrubs.last?.damagedRecords ?? 0);
  if (records > 0) {
    const message = `Damaged records in the journal or the snapshots: ${records}. See docs/durability.md.`;
    add("damage.found", "", message, { level: records, data: { damaged_records: records } });
  }
  for (const data of filled) {
    const message = `The bucket ${data.bucket} holds ${data.used_bytes} bytes, and its quota is ${data.quota_bytes}.`;
    const isNearThreshold = data.used_bytes < QUOTA_SHARE * data.quota_bytes;
    add("quota.nearly_full", data.bucket, message, { isNearThreshold, data });
  }
  for (const { target, since, error } of failing) {
    const data = { target, failing_since: isoTime(since), error };
    add("target.failing", target, `The target ${target} has failed since ${data.failing_since}: ${error}`, {
      data,
    });
  }
  return found;
}
