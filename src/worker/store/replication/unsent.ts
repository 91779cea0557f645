// Finds the versions that a target may lack. The queries ignore the rules' prefixes and tags, so callers must filter.

import { combine, firstRow, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Version } from "../model.ts";
import { type Copy, copyAt, type Route } from "./copies.ts";
import type { Search } from "./queue.ts";
import { earliestCovered, type ReplicationRule } from "./rules.ts";

/** Small, because a round holds one page in memory for each of its keys. */
export const VERSIONS_PER_PAGE = 50;
const SEARCHED_PER_PAGE = 2000;

const IS_OWN_OBJECT = sql`(content_id IS NOT NULL AND attributes -> 'replica' IS NULL)`;

function mayBeUnsent(targetId: string, rules: readonly ReplicationRule[]): Sql {
  return sql`(modified_at >= ${earliestCovered(rules)} AND ${IS_OWN_OBJECT} AND (
    ${copyAt(targetId)} IS NULL OR ${copyAt(targetId, "failure")} IS NOT NULL OR ${copyAt(targetId, "tags")} <> tags
      OR (is_latest AND ${copyAt(targetId, "place")} IS NOT 'top')))`;
}

export interface Candidate extends Pick<Version, "key" | "seq" | "size" | "tags" | "modifiedAt"> {
  isLatest: number;
  isNull: number;
  isMarker: number;
  /** Neither a marker nor a replica. */
  isOwn: number;
  copy: Copy;
}

export interface KeyHistory {
  /** The newest seq that the target was sent, or 0. */
  floor: number;
  latest: Pick<Candidate, "seq" | "modifiedAt" | "isMarker" | "isOwn"> | null;
  /** Oldest first: what may need sending, the latest version, and the marker that `deletion` names. */
  candidates: Candidate[];
}

export function historyQuery(
  { targetId, bucketId, key, deletion }: Route & { deletion: number | null },
  rules: readonly ReplicationRule[],
  afterSeq: number,
): Query<KeyHistory> {
  const ofKey = sql`FROM versions WHERE bucket_id = ${bucketId} AND key = ${key}`;
  const facts = sql`seq, modified_at AS modifiedAt, content_id IS NULL AS isMarker, ${IS_OWN_OBJECT} AS isOwn`;
  const floor = firstRow<{ seq: number }>(
    sql`SELECT seq ${ofKey} AND ${copyAt(targetId, "place")} <> 'passed' ORDER BY seq DESC LIMIT 1`,
  );
  const candidates = rows<Omit<Candidate, "tags" | "copy"> & { tags: string; copy: string | null }>(sql`
    SELECT key, ${facts}, size, is_latest AS isLatest, is_null AS "isNull", tags, ${copyAt(targetId)} AS copy
    ${ofKey} AND seq > ${afterSeq} AND (is_latest OR seq = ${deletion} OR ${mayBeUnsent(targetId, rules)})
    ORDER BY seq LIMIT ${VERSIONS_PER_PAGE}`);
  return combine<KeyHistory>({
    floor: mapQuery(floor, (row) => row?.seq ?? 0),
    latest: firstRow(sql`SELECT ${facts} ${ofKey} ORDER BY seq DESC LIMIT 1`),
    candidates: mapQuery(candidates, (list) =>
      list.map((row) => ({ ...row, tags: JSON.parse(row.tags), copy: JSON.parse(row.copy ?? "{}") })),
    ),
  });
}

/** The next keys of a search that may need sending. `next` is the key to continue after, or undefined at the end. */
export function searchPageQuery(
  targetId: string,
  { bucketId, after }: Search,
  rules: readonly ReplicationRule[],
): Query<{ keys: string[]; next: string | undefined }> {
  const found = rows<{ key: string; unsent: number; seen: number }>(sql`
    SELECT key, max(unsent) AS unsent, count(*) AS seen FROM (
      SELECT key, ${mayBeUnsent(targetId, rules)} AS unsent FROM versions
      WHERE bucket_id = ${bucketId} AND key > ${after} ORDER BY key LIMIT ${SEARCHED_PER_PAGE})
    GROUP BY key ORDER BY key`);
  return mapQuery(found, (list) => {
    const isFull = list.reduce((sum, { seen }) => sum + seen, 0) === SEARCHED_PER_PAGE;
    // The page may end within the last key's versions, so that key is always returned.
    const next = isFull ? list.at(-1)?.key : undefined;
    return { keys: list.filter(({ key, unsent }) => unsent || key === next).map(({ key }) => key), next };
  });
}
