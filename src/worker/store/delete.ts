import { VarveError } from "../../shared/errors.ts";
import { because } from "../core/change-log.ts";
import { type Guard, guard, json, type Step, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { bucketExists } from "./buckets.ts";
import { RELEASE_UNUSED } from "./contents.ts";
import type { Bucket } from "./model.ts";
import { IS_LOCKED, YIELDS_TO_BYPASS } from "./retention.ts";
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
  /** The caller may, and wants to, bypass a retention in governance mode. */
  bypass?: boolean;
}

export interface Deleted {
  /** The version ids of the new delete markers, by key. */
  markers: Map<string, string>;
  /** The deletions that a lock held back. The others were made. */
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

/** No locked version is ever deleted, so a bypass removes the retention first. The journal then shows that too. */
function bypassSteps(bucket: Bucket, named: readonly Deletion[]): Step[] {
  const bypassing = named.filter(({ bypass }) => bypass);
  if (bypassing.length === 0) return [];
  return because("bypass", [
    sql`UPDATE versions SET retention = NULL
        WHERE rowid IN (SELECT ${namedRowid(bucket.id)} FROM ${namedTable(bypassing)}) AND ${YIELDS_TO_BYPASS}`,
  ]);
}

/**
 * Deletes up to 1,000 names in one commit, which begins with the steps in `first`. A name without a version gets a
 * delete marker if the bucket is versioned.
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
    // 1. Named versions go for good unless they are locked, and so does the null version that a bare name replaces.
    sql`DELETE FROM versions
        WHERE rowid IN (SELECT ${namedRowid(bucket.id)} FROM ${versioned}) AND NOT ${IS_LOCKED}`,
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
