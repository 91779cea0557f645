// The report of a recovery: the table `findings`, which has a row for each thing that an admin should know.

import type { Finding, FindingKind } from "../../../contract/maintenance.ts";
import { fromUtf8, utf8 } from "../../core/bytes.ts";
import { mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";

const MAX_KEY_BYTES = 1024;

export interface Subject {
  bucket?: string | undefined;
  key?: string | undefined;
  contentId?: string | undefined;
}

/** A statement that adds a finding, if `when` holds. */
export function addFinding(kind: FindingKind, subject: Subject, detail: string, when: Sql = sql`true`): Sql {
  const { bucket = null, key = null, contentId = null } = subject;
  return sql`INSERT INTO findings (kind, bucket, key, content_id, detail)
    SELECT ${kind}, ${bucket}, ${key}, ${contentId}, ${detail} WHERE ${when}`;
}

/** The key for a salvaged object that cannot have its own. It keeps the prefix, so the same rules apply to it. */
export function recoveredKey(key: string, contentId: string): string {
  const suffix = `.recovered-${contentId}`;
  const kept = fromUtf8(utf8(key).subarray(0, MAX_KEY_BYTES - suffix.length));
  return kept.replace(/\uFFFD$/, "") + suffix;
}

export function findingsQuery(after: number, limit: number): Query<(Finding & { id: number })[]> {
  return rows(
    sql`SELECT id, kind, bucket, key, detail FROM findings WHERE id > ${after} ORDER BY id LIMIT ${limit}`,
  );
}

export const FINDING_TOTALS: Query<Record<FindingKind, number>> = mapQuery(
  rows<{ kind: FindingKind; total: number }>(sql`SELECT kind, count(*) AS total FROM findings GROUP BY kind`),
  (list) => ({
    salvaged: 0,
    lost: 0,
    deleted: 0,
    unexplained: 0,
    "not-restored": 0,
    ...Object.fromEntries(list.map(({ kind, total }) => [kind, total])),
  }),
);
