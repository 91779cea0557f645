import { because } from "../core/change-log.ts";
import { type Guard, guard, json, sql } from "../core/database.ts";
import { VarveError } from "../core/errors.ts";
import type { Runtime } from "../core/runtime.ts";
import { bucketExists } from "./buckets.ts";
import { RELEASE_UNUSED } from "./contents.ts";
import type { Bucket } from "./model.ts";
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
  /** The seq that the name stood for when a condition was checked. If that has changed, nothing is done. */
  expectedSeq?: number | undefined;
  /** Beside `expectedSeq`: whether that version was the key's latest. */
  expectedLatest?: boolean;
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

/**
 * Deletes up to 1,000 names in one commit. A name without a version gets a delete marker if the bucket
 * is versioned; the answer maps those keys to their markers' version ids.
 */
export async function deleteObjects(
  runtime: Runtime,
  bucket: Bucket,
  deletions: readonly Deletion[],
  cause: "delete" | "expiry" = "delete",
): Promise<Map<string, string>> {
  const now = Date.now();
  const bareKeys = [
    ...new Set(deletions.filter((name) => name.versionId === undefined).map(({ key }) => key)),
  ];
  const versioned = namedTable(deletions.filter(({ versionId }) => versionId !== undefined));
  const bare = namedTable(bareKeys.map((key) => ({ key })));
  const versioning = versioningOf(bucket);
  const newest = versionRowid(bucket.id, NAMED_KEY, sql`NULL`);
  const nullVersion = versionRowid(bucket.id, NAMED_KEY, sql`0`);

  const steps = [
    bucketExists(bucket),
    unchanged(bucket, deletions),
    // 1. Named versions go for good, and so does the null version that a bare name replaces.
    sql`DELETE FROM versions WHERE rowid IN (SELECT ${namedRowid(bucket.id)} FROM ${versioned})`,
    sql`DELETE FROM versions
        WHERE rowid IN (SELECT ${nullVersion} FROM ${bare} WHERE ${versioning} IS NOT 'Enabled')`,
    // 2. In a versioned bucket a bare name gets a marker on top.
    sql`UPDATE versions SET is_latest = 0, superseded_at = ${now}
        WHERE rowid IN (SELECT ${newest} FROM ${bare}) AND is_latest`,
    sql`INSERT INTO versions
          (bucket_id, key, seq, is_null, is_latest, size, etag, modified_at, ownership, tags, attributes)
        SELECT ${bucket.id}, ${NAMED_KEY}, ${nextSeq(bucket, NAMED_KEY)}, ${versioning} = 'Suspended', 1, 0, '',
          ${now}, ${json(bucket.ownership)}, '[]', '{"headers":{},"metadata":{}}'
        FROM ${bare} WHERE ${versioning} IS NOT NULL`,
    // 3. Where the latest version went, the one before it takes over.
    sql`UPDATE versions SET is_latest = 1, superseded_at = NULL
        WHERE rowid IN (SELECT ${newest} FROM ${versioned}) AND NOT is_latest`,
    ...RELEASE_UNUSED,
  ];
  const markers = await runtime.db.commit<[position: number, seq: number, isNull: number][]>(
    because(cause, steps),
    sql`(SELECT json_group_array(json_array(named.key, seq, is_null))
         FROM ${bare} CROSS JOIN versions ON versions.rowid = ${newest})`,
  );
  return new Map(
    markers.map(([position, seq, isNull]) => [bareKeys[position] ?? "", versionIdOf(seq, isNull)]),
  );
}
