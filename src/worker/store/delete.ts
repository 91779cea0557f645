// Deletes objects and versions, for S3 requests, expiry and replication. The caller has authorised each deletion.
// Only rows are deleted here. The collector removes the blobs from R2 after the grace period.
//
// Triggers on `versions`:
// - `version_deleted` lowers the content's `version_count`. That fires `content_counted`, which updates `usage`, and
//   `reference_orphaned`, if deltas still depend on the content.
// - `locked_version_kept` fails the batch if a locked version is deleted, so step 1 skips those.
// - `keep_rules_see_delete` and `keep_rules_see_write` tell the keep-newest rules that their prefix has changed.
// contents.ts lists the triggers behind `RELEASE_UNUSED`.

import { VarveError } from "../../shared/errors.ts";
import { because } from "../core/change-log.ts";
import { type Guard, guard, json, type Step, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { bucketExists } from "./buckets.ts";
import { RELEASE_UNUSED } from "./contents.ts";
import type { Bucket } from "./model.ts";
import { IS_BYPASSABLE, IS_LOCKED } from "./retention.ts";
import {
  NAMED_KEY,
  namedRowid,
  namedTable,
  nextSeq,
  type VersionName,
  versionIdOf,
  versioningOf,
  versionRowid,
} from "./versions.ts";

export interface Deletion extends VersionName {
  /** For a conditional delete: the seq of the version that met the condition. On a mismatch the whole call fails. */
  expectedSeq?: number | undefined;
  /** With `expectedSeq`: whether that version was the key's latest. */
  expectedLatest?: boolean;
  /** The caller may, and wants to, bypass a retention in governance mode. */
  bypass?: boolean;
}

export interface Deleted {
  /** The version ids of the new delete markers, by key. */
  markers: Map<string, string>;
  /** The deletions that Object Lock prevented. All others were made. */
  locked: Set<Deletion>;
}

function unchanged(bucket: Bucket, deletions: readonly Deletion[]): Guard {
  const conditional = deletions.filter(({ expectedSeq }) => expectedSeq !== undefined);
  const names = namedTable(conditional, ({ expectedSeq, expectedLatest }) => [expectedSeq, expectedLatest]);
  return guard(
    sql`${conditional.length} = (SELECT count(*) FROM ${names} CROSS JOIN versions
      ON versions.rowid = ${namedRowid(bucket.id)} AND seq = named.value ->> 2
        AND is_latest = coalesce(named.value ->> 3, is_latest))`,
    () => new VarveError("ConditionalRequestConflict", "The object changed meanwhile. Please try again."),
  );
}

/** A trigger refuses to delete a locked version, so a bypass first removes the retention, which the journal logs. */
function bypassSteps(bucket: Bucket, named: readonly Deletion[]): Step[] {
  const bypassing = named.filter(({ bypass }) => bypass);
  if (bypassing.length === 0) return [];
  return because("bypass", [
    sql`UPDATE versions SET retention = NULL
        WHERE rowid IN (SELECT ${namedRowid(bucket.id)} FROM ${namedTable(bypassing)}) AND ${IS_BYPASSABLE}`,
  ]);
}

/**
 * Makes up to 1,000 deletions in one commit, which begins with the steps in `first`. A deletion with a version id
 * removes that version. One with a bare key adds a delete marker, unless the bucket never had versioning.
 */
export async function deleteObjects(
  runtime: Runtime,
  bucket: Bucket,
  deletions: readonly Deletion[],
  cause: "delete" | "expiry" | "replica" = "delete",
  first: readonly Step[] = [],
): Promise<Deleted> {
  const now = Date.now();
  const bareKeys = [
    ...new Set(deletions.filter((name) => name.versionId === undefined).map(({ key }) => key)),
  ];
  const named = deletions.filter(({ versionId }) => versionId !== undefined);
  const versioned = namedTable(named);
  const bare = namedTable(bareKeys.map((key) => ({ key })));
  const versioning = versioningOf(bucket);
  const newest = versionRowid(bucket.id, NAMED_KEY, sql`NULL`);
  const nullVersion = versionRowid(bucket.id, NAMED_KEY, sql`0`);

  const steps = [
    // 1. Delete the named versions that are not locked. Unless versioning is enabled, a bare key deletes its null
    //    version.
    sql`DELETE FROM versions
        WHERE rowid IN (SELECT ${namedRowid(bucket.id)} FROM ${versioned}) AND NOT ${IS_LOCKED}`,
    sql`DELETE FROM versions
        WHERE rowid IN (SELECT ${nullVersion} FROM ${bare} WHERE ${versioning} IS NOT 'Enabled')`,
    // 2. If versioning is enabled or suspended, a bare key gets a delete marker as its latest version.
    sql`UPDATE versions SET is_latest = 0, superseded_at = ${now}
        WHERE rowid IN (SELECT ${newest} FROM ${bare}) AND is_latest`,
    sql`INSERT INTO versions
          (bucket_id, key, seq, is_null, is_latest, size, etag, modified_at, ownership, tags, attributes)
        SELECT ${bucket.id}, ${NAMED_KEY}, ${nextSeq(bucket, NAMED_KEY)}, ${versioning} = 'Suspended', 1, 0, '',
          ${now}, ${json(bucket.ownership)}, '[]', '{"headers":{},"metadata":{}}'
        FROM ${bare} WHERE ${versioning} IS NOT NULL`,
    // 3. If a key's latest version was deleted, the newest remaining one becomes the latest.
    sql`UPDATE versions SET is_latest = 1, superseded_at = NULL
        WHERE rowid IN (SELECT ${newest} FROM ${versioned}) AND NOT is_latest`,
    ...RELEASE_UNUSED,
  ];
  const [markers, locked] = await runtime.db.commit<
    [[position: number, seq: number, isNull: number][], number[]]
  >(
    [
      bucketExists(bucket),
      ...first,
      unchanged(bucket, deletions),
      ...bypassSteps(bucket, named),
      ...because(cause, steps),
    ],
    sql`json_array(
      json((SELECT json_group_array(json_array(named.key, seq, is_null))
        FROM ${bare} CROSS JOIN versions ON versions.rowid = ${newest})),
      json((SELECT json_group_array(named.key)
        FROM ${versioned} CROSS JOIN versions ON versions.rowid = ${namedRowid(bucket.id)} AND content_id IS NOT NULL)))`,
  );
  return {
    markers: new Map(
      markers.map(([position, seq, isNull]) => [bareKeys[position] ?? "", versionIdOf(seq, isNull)]),
    ),
    locked: new Set(locked.flatMap((position) => named[position] ?? [])),
  };
}
