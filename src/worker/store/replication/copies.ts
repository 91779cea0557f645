// What each target has of a version. It is kept in the version's own row, as `copies`, by the target's id. So a
// GET has it for nothing, a write need not set it, and it goes with the version.

import type { ReplicationStatus } from "../../../contract/replication.ts";
import { json, type Sql, sql } from "../../core/database.ts";
import type { Row } from "../../core/tables.ts";
import type { Bucket, Version } from "../model.ts";
import { activeRules, covers, targetsOf } from "./rules.ts";

/** The header by which a Varve tells another that a change is a replica. It holds the seq, spelt as a version id. */
export const REPLICA_HEADER = "x-varve-replica";

export interface Copy {
  /**
   * `top`: it is the target's current object. `buried`: it was, and something else has been sent since. `unsure`: it
   * was top before a recovery. `passed`: it is never sent, since a newer version went first.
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

/** Comes before anything is sent that replaces or deletes the target's current object. */
export function buryCopies({ targetId, bucketId, key }: Route): Sql {
  return sql`UPDATE versions SET copies = json_set(copies, ${pathOf(targetId, "place")}, 'buried')
    WHERE bucket_id = ${bucketId} AND key = ${key} AND ${copyAt(targetId, "place")} IN ('top', 'unsure')`;
}

/** For a row of `versions` that a recovery loads. A write that was lost may have replaced its copy. */
export function doubtCopies(row: Row): Row {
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
