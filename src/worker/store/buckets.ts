// Looks up, creates, changes and deletes buckets. The caller has authorised the request and validated its input.
//
// Triggers on `buckets`:
// - `bucket_created` and `bucket_deleted` add and remove the bucket's row in `usage`.
// - `keep_rules_added` and `keep_rules_changed` mirror `config.keepNewest` into the table `keep_rules`.
// - `keep_rules_removed`, `keep_remnants_removed` and `bucket_repack_forgotten` clean up after a delete.
// - `lock_kept` refuses to turn Object Lock off.

import type { LockConfiguration } from "../../contract/object-lock.ts";
import { VarveError } from "../../shared/errors.ts";
import {
  constant,
  type Guard,
  guard,
  json,
  mapQuery,
  type Query,
  rows,
  type Sql,
  type Step,
  sql,
} from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import type { Bucket, BucketConfig, Ownership, Versioning } from "./model.ts";

/** AWS's default quota. It bounds every query over all buckets. */
const MAX_BUCKETS = 10_000;

type BucketRow = Omit<Bucket, "ownership" | "config" | "objectLock"> & {
  ownership: string;
  config: string;
  objectLock: string | null;
};

export function noSuchBucket(name: string): VarveError {
  return new VarveError("NoSuchBucket", "The specified bucket does not exist.", {
    details: { BucketName: name },
  });
}

/** `rest` follows `FROM buckets`. */
export function bucketsQuery(rest: Sql = sql`ORDER BY name`): Query<Bucket[]> {
  const found = rows<BucketRow>(
    sql`SELECT id, name, created_at AS createdAt, ownership, versioning, config, object_lock AS objectLock
        FROM buckets ${rest}`,
  );
  return mapQuery(found, (list) =>
    list.map(({ objectLock, ...row }) => ({
      ...row,
      ownership: JSON.parse(row.ownership),
      config: JSON.parse(row.config),
      ...(objectLock !== null && { objectLock: JSON.parse(objectLock) }),
    })),
  );
}

export function bucketQuery(name: string): Query<Bucket | null> {
  return mapQuery(bucketsQuery(sql`WHERE name = ${name}`), ([bucket]) => bucket ?? null);
}

export function bucketsByIdQuery(ids: readonly number[]): Query<Bucket[]> {
  return ids.length === 0
    ? constant([])
    : bucketsQuery(sql`WHERE id IN (SELECT value FROM json_each(${json(ids)}))`);
}

/** The first bucket from this id on that has lifecycle rules. */
export function lifecycleBucketQuery(fromId: number): Query<Bucket | null> {
  const found = bucketsQuery(
    sql`WHERE id >= ${fromId} AND config -> 'lifecycle' IS NOT NULL ORDER BY id LIMIT 1`,
  );
  return mapQuery(found, ([bucket]) => bucket ?? null);
}

/** Lets a query name its bucket in the same round trip that looks the bucket up. */
export function bucketIdOf(name: string): Sql {
  return sql`(SELECT id FROM buckets WHERE name = ${name})`;
}

/**
 * Checks that the bucket is still the one that the request was authorised for. Both id and name must match: a deleted
 * bucket's name can be taken again, and after a recovery so can its id.
 */
export function bucketExists(bucket: Bucket): Guard {
  return guard(sql`EXISTS (SELECT 1 FROM buckets WHERE id = ${bucket.id} AND name = ${bucket.name})`, () =>
    noSuchBucket(bucket.name),
  );
}

/** Checks that a section of the configuration is still as it was read. For a change that is based on it. */
export function sectionUnchanged({ id, name, config }: Bucket, section: keyof BucketConfig): Guard {
  return guard(
    sql`(SELECT config -> ${section} FROM buckets WHERE id = ${id}) IS json(${json(config[section])})`,
    () =>
      new VarveError("OperationAborted", `The settings of ${name} were changed meanwhile. Please try again.`),
  );
}

export function createBucketSteps(name: string, ownership: Ownership, config: BucketConfig = {}): Step[] {
  return [
    guard(
      sql`${bucketIdOf(name)} IS NULL`,
      () => new VarveError("BucketAlreadyExists", "The requested bucket name is not available."),
    ),
    guard(
      sql`(SELECT count(*) FROM usage) < ${MAX_BUCKETS}`,
      () => new VarveError("TooManyBuckets", `A deployment holds at most ${MAX_BUCKETS} buckets.`),
    ),
    sql`INSERT INTO buckets (name, created_at, ownership, config)
        VALUES (${name}, ${Date.now()}, ${json(ownership)}, ${json(config)})`,
  ];
}

/**
 * The bucket may have too many open uploads to abort in one batch. They become unreachable at once, and its id goes
 * into `deleted_buckets`, so that maintenance aborts them later.
 */
export async function deleteBucket(runtime: Runtime, bucket: Bucket): Promise<void> {
  await runtime.db.commit([
    bucketExists(bucket),
    guard(
      sql`NOT EXISTS (SELECT 1 FROM versions WHERE bucket_id = ${bucket.id})`,
      () => new VarveError("BucketNotEmpty", "The bucket you tried to delete is not empty."),
    ),
    sql`INSERT INTO deleted_buckets (id) SELECT bucket_id FROM uploads WHERE bucket_id = ${bucket.id} LIMIT 1`,
    sql`DELETE FROM buckets WHERE id = ${bucket.id}`,
  ]);
}

export interface BucketChange {
  versioning?: Versioning | undefined;
  objectLock?: LockConfiguration | undefined;
  ownership?: Partial<Ownership>;
  /** Each section that is named is replaced whole; null removes it. */
  config?: { [Section in keyof BucketConfig]?: BucketConfig[Section] | null };
}

/** Sets the named fields of a JSON column and leaves the others, which another writer may be setting. */
export function withFields(column: Sql, fields: object = {}): Sql {
  return Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .reduce(
      (document, [name, value]) => sql`json_set(${document}, ${`$.${name}`}, json(${JSON.stringify(value)}))`,
      column,
    );
}

/** Under Object Lock no write may replace a version, so versioning is enabled and stays so. */
export function versioningSteps(name: string, { versioning, objectLock }: BucketChange): Step[] {
  if (!versioning && !objectLock) return [];
  const nextVersioning = sql`coalesce(${versioning ?? null}, versioning)`;
  const nextLock = sql`coalesce(${json(objectLock)}, object_lock)`;
  // The second message is AWS's, word for word. `terraform destroy` continues only if it gets that text.
  const message = objectLock
    ? `Object Lock needs versioning to be enabled on ${name}.`
    : "An Object Lock configuration is present on this bucket, so the versioning state cannot be changed.";
  return [
    guard(
      sql`(SELECT ${nextLock} IS NULL OR ${nextVersioning} IS 'Enabled' FROM buckets WHERE name = ${name})`,
      () => new VarveError("InvalidBucketState", message),
    ),
    sql`UPDATE buckets SET versioning = ${nextVersioning}, object_lock = ${nextLock} WHERE name = ${name}`,
  ];
}

export function changeBucketSteps(bucket: Bucket, change: BucketChange): Step[] {
  // Patching a document into an empty one drops its null sections.
  const config = sql`json_patch('{}', ${withFields(sql`config`, change.config)})`;
  return [
    bucketExists(bucket),
    ...versioningSteps(bucket.name, change),
    sql`UPDATE buckets SET ownership = ${withFields(sql`ownership`, change.ownership)}, config = ${config}
        WHERE id = ${bucket.id}`,
  ];
}
