// Records what each replication target has of a version. The record is the column `copies` of the version's own row,
// a JSON object by target id. So a GET needs no extra query, a PUT need not set it, and it is deleted with the
// version.

import type { ReplicationStatus } from "../../../contract/replication.ts";
import { json, type Sql, sql } from "../../core/database.ts";
import type { Row } from "../../core/tables.ts";
import type { Bucket, Version } from "../model.ts";
import { activeRules, covers, targetsOf } from "./rules.ts";

/**
 * Marks a request from one Varve to another as replication. Its value is the source's seq, written like a version id.
 */
export const REPLICA_HEADER = "x-varve-replica";

export interface Copy {
  /**
   * - `top`: this version is the target's current object.
   * - `buried`: it was, but a newer version or a deletion has been sent since.
   * - `unsure`: it was `top` before a recovery, and may have been replaced.
   * - `passed`: it will never be sent, because a newer version was sent first.
   */
  place?: "top" | "buried" | "unsure" | "passed";
  /** What the target answered. */
  etag?: string | undefined;
  versionId?: string | undefined;
  /** The tags that it has there, as JSON, or "unknown". */
  tags?: string;
  /** Why the last attempt was refused. */
  failure?: string | undefined;
}

/** An expression over `versions` that gives its copies by the targets' names. */
export const COPIES_BY_NAME = sql`iif(copies IS NULL, NULL, (SELECT json_group_object(targets.name, json(copy.value))
  FROM json_each(copies) AS copy CROSS JOIN targets ON targets.id = copy.key))`;

function pathOf(targetId: string, field?: keyof Copy): string {
  return `$."${targetId}"${field ? `.${field}` : ""}`;
}

/** An expression over `versions`: the target's copy as JSON, or one of its fields. */
export function copyAt(targetId: string, field?: keyof Copy): Sql {
  return sql`(copies ->> ${pathOf(targetId, field)})`;
}

/** One key of one bucket, on its way to one target. */
export interface Route {
  targetId: string;
  bucketId: number;
  key: string;
}

function setCopy(
  { targetId, bucketId, key }: Route,
  seq: number,
  value: string | null,
  field?: keyof Copy,
): Sql {
  return sql`UPDATE versions SET copies = json_set(coalesce(copies, '{}'), ${pathOf(targetId, field)}, json(${value}))
    WHERE bucket_id = ${bucketId} AND key = ${key} AND seq = ${seq}`;
}

export function recordCopy(route: Route, seq: number, copy: Copy): Sql {
  return setCopy(route, seq, json(copy));
}

export function recordFailure(route: Route, seq: number, failure: string): Sql {
  return setCopy(route, seq, json(failure), "failure");
}

/** Marks the key's current copy as `buried`. Must be saved before sending anything that replaces or deletes it. */
export function buryCopies({ targetId, bucketId, key }: Route): Sql {
  return sql`UPDATE versions SET copies = json_set(copies, ${pathOf(targetId, "place")}, 'buried')
    WHERE bucket_id = ${bucketId} AND key = ${key} AND ${copyAt(targetId, "place")} IN ('top', 'unsure')`;
}

/** Turns `top` into `unsure` in a version that a recovery loads: a lost write may have replaced the target's object. */
export function markCopiesUnsure(row: Row): Row {
  if (typeof row.copies !== "string") return row;
  const copies = Object.entries<Copy>(JSON.parse(row.copies)).map(([targetId, copy]) => [
    targetId,
    copy.place === "top" ? { ...copy, place: "unsure" } : copy,
  ]);
  return { ...row, copies: JSON.stringify(Object.fromEntries(copies)) };
}

function statusAt(version: Version, { place, tags, failure }: Copy = {}): ReplicationStatus | null {
  if (failure) return "FAILED";
  if (place === "passed" && !version.isLatest) return null;
  const isThere = version.isLatest ? place === "top" : place !== undefined;
  return isThere && tags === JSON.stringify(version.tags) ? "COMPLETED" : "PENDING";
}

/** With several targets, the worst counts. Null when no rule covers the version. */
export function replicationStatus({ config }: Bucket, version: Version): ReplicationStatus | null {
  if (version.attributes.replica) return "REPLICA";
  const statuses = targetsOf(config)
    .filter((target) => covers(activeRules(config, target), version))
    .map((target) => statusAt(version, version.copies?.get(target)));
  return (["FAILED", "PENDING", "COMPLETED"] as const).find((one) => statuses.includes(one)) ?? null;
}
