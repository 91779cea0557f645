// Looks up versions, and changes their tags and ownership. put.ts creates versions and delete.ts deletes them.
//
// `seq` orders the versions of a key, and a version id is the seq in hex. The exception is the null version, which is
// written while versioning is off or suspended: it has a seq too, but its id is "null".

import { VarveError } from "../../shared/errors.ts";
import {
  combine,
  type Guard,
  guard,
  json,
  mapQuery,
  type Query,
  rows,
  type Sql,
  sql,
} from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { bucketIdOf, withFields } from "./buckets.ts";
import { storedContentQuery } from "./contents.ts";
import type { Bucket, Ownership, StoredContent, Tag, Version } from "./model.ts";
import { COPIES_BY_NAME } from "./replication/copies.ts";
import type { Lock } from "./retention.ts";

export const NULL_VERSION = "null";

/** A key's current version, or the named one. */
export interface VersionName {
  key: string;
  versionId?: string | undefined;
}

export interface StoredObject {
  version: Version;
  /** Null for a delete marker. */
  stored: StoredContent | null;
}

export function noSuchKey(key: string, headers: Record<string, string> = {}): VarveError {
  return new VarveError("NoSuchKey", "The specified key does not exist.", { details: { Key: key }, headers });
}

export function preconditionFailed(condition: string): VarveError {
  return new VarveError(
    "PreconditionFailed",
    "At least one of the pre-conditions you specified did not hold.",
    {
      details: { Condition: condition },
    },
  );
}

/** Since the id is the seq, a listing can continue after a version that has been deleted meanwhile. */
export function versionIdOf(seq: number, isNull: number): string {
  return isNull ? NULL_VERSION : seq.toString(16).padStart(16, "0");
}

export function seqOf(versionId: string): number {
  if (/^00[01][0-9a-f]{13}$/.test(versionId)) return Number.parseInt(versionId, 16);
  throw new VarveError("InvalidArgument", "Invalid version id specified.", {
    details: { ArgumentName: "versionId", ArgumentValue: versionId },
  });
}

export function seqFromClock(): number {
  return Date.now() * 1024 + Math.floor(Math.random() * 1024);
}

/** The seq for a new version. It is higher than the key's newest even if this isolate's clock is behind. */
export function nextSeq(bucket: Bucket, key: string | Sql): Sql {
  return sql`max(${seqFromClock()}, 1 + coalesce(
    (SELECT max(seq) FROM versions WHERE bucket_id = ${bucket.id} AND key = ${key}), 0))`;
}

/** Read inside the write, since versioning may have been turned on while a body was arriving. */
export function versioningOf(bucket: Bucket): Sql {
  return sql`(SELECT versioning FROM buckets WHERE id = ${bucket.id})`;
}

export type VersionRow = Omit<
  Version,
  "versionId" | "isLatest" | "ownership" | "tags" | "attributes" | "copies" | keyof Lock
> &
  Record<"isNull" | "isLatest", number> &
  Record<"ownership" | "tags" | "attributes", string> & {
    retention: string | null;
    legalHold: number | null;
    copies: string | null;
  };

export type VersionDetail = "with parts" | "without parts";

/** The columns of `versions`. Leaving `parts` out keeps pages of many versions small. */
export function versionColumns(detail: VersionDetail): Sql {
  const attributes = detail === "with parts" ? sql`attributes` : sql`json_remove(attributes, '$.parts')`;
  return sql`versions.key, seq, is_null AS "isNull", is_latest AS isLatest, content_id AS contentId, size, etag,
    modified_at AS modifiedAt, superseded_at AS supersededAt, ownership, tags, ${attributes} AS attributes,
    retention, legal_hold AS legalHold, ${COPIES_BY_NAME} AS copies`;
}

export function toVersion({ isNull, retention, legalHold, copies, ...row }: VersionRow): Version {
  return {
    ...row,
    versionId: versionIdOf(row.seq, isNull),
    isLatest: row.isLatest === 1,
    ownership: JSON.parse(row.ownership),
    tags: JSON.parse(row.tags),
    attributes: JSON.parse(row.attributes),
    ...(retention !== null && { retention: JSON.parse(retention) }),
    ...(legalHold !== null && { legalHold: legalHold === 1 }),
    ...(copies !== null && { copies: new Map(Object.entries(JSON.parse(copies))) }),
  };
}

/** Null selects the newest version, 0 the null version, and any other number that seq. */
function selectorOf(versionId: string | undefined): number | null {
  if (versionId === undefined) return null;
  return versionId === NULL_VERSION ? 0 : seqOf(versionId);
}

/** The rowid of a version. Each branch is an index look-up, but for the null version's short scan. */
export function versionRowid(bucketId: number | Sql, key: string | Sql, selector: Sql): Sql {
  const ofKey = sql`SELECT rowid FROM versions WHERE bucket_id = ${bucketId} AND key = ${key}`;
  return sql`(CASE
    WHEN ${selector} IS NULL THEN (${ofKey} ORDER BY seq DESC LIMIT 1)
    WHEN ${selector} = 0 THEN (${ofKey} AND is_null ORDER BY seq DESC LIMIT 1)
    ELSE (${ofKey} AND seq = ${selector} AND NOT is_null) END)`;
}

/**
 * Turns a list of names into a table called `named`, for use with `NAMED_KEY` and `namedRowid`. In each row, `key` is
 * the position in the list, and `value` is the JSON array `[key, selector, ...extras]`.
 */
export function namedTable<Name extends VersionName>(
  names: readonly Name[],
  extras: (name: Name) => unknown[] = () => [],
): Sql {
  const list = names.map((name) => [name.key, selectorOf(name.versionId), ...extras(name)]);
  return sql`json_each(${json(list)}) AS named`;
}

export const NAMED_KEY = sql`named.value ->> 0`;

export function namedRowid(bucketId: number | Sql): Sql {
  return versionRowid(bucketId, NAMED_KEY, sql`named.value ->> 1`);
}

export function rowidOf(bucketName: string, { key, versionId }: VersionName): Sql {
  return versionRowid(bucketIdOf(bucketName), key, sql`${selectorOf(versionId)}`);
}

/** Finds delete markers too. Throws `InvalidArgument` at once on a malformed version id. */
export function versionQuery(
  bucketName: string,
  name: VersionName,
  detail: VersionDetail = "without parts",
): Query<Version | null> {
  const found = rows<VersionRow>(
    sql`SELECT ${versionColumns(detail)} FROM versions WHERE rowid = ${rowidOf(bucketName, name)}`,
  );
  return mapQuery(found, ([row]) => (row ? toVersion(row) : null));
}

/** A version with all its parts and blobs. A download asks for less: see excerpts.ts. */
export function objectQuery(bucketName: string, name: VersionName): Query<StoredObject | null> {
  const contentId = sql`(SELECT content_id FROM versions WHERE rowid = ${rowidOf(bucketName, name)})`;
  const both = combine({
    version: versionQuery(bucketName, name, "with parts"),
    stored: storedContentQuery(contentId),
  });
  return mapQuery(both, ({ version, stored }) => version && { version, stored });
}

/** One answer for each name, in the same order. */
export function namedVersionsQuery(bucket: Bucket, names: readonly VersionName[]): Query<(Version | null)[]> {
  const found = rows<VersionRow & { position: number }>(sql`
    SELECT named.key AS position, ${versionColumns("without parts")}
    FROM ${namedTable(names)} CROSS JOIN versions ON versions.rowid = ${namedRowid(bucket.id)}`);
  return mapQuery(found, (list) => {
    const versions: (Version | null)[] = names.map(() => null);
    for (const { position, ...row } of list) versions[position] = toVersion(row);
    return versions;
  });
}

/** A condition for a version that was looked up earlier, and a guard that it still exists. */
export function sameVersion(bucket: Bucket, { key, seq }: Version): { where: Sql; stillThere: Guard } {
  const where = sql`bucket_id = ${bucket.id} AND key = ${key} AND seq = ${seq}`;
  const stillThere = guard(
    sql`EXISTS (SELECT 1 FROM versions WHERE ${where})`,
    () =>
      new VarveError("OperationAborted", "The object was replaced or deleted meanwhile. Please try again."),
  );
  return { where, stillThere };
}

export async function changeVersion(
  runtime: Runtime,
  bucket: Bucket,
  version: Version,
  change: { tags?: Tag[]; ownership?: Partial<Ownership> },
): Promise<void> {
  const { where, stillThere } = sameVersion(bucket, version);
  await runtime.db.commit([
    stillThere,
    sql`UPDATE versions SET tags = coalesce(${json(change.tags)}, tags),
          ownership = ${withFields(sql`ownership`, change.ownership)}
        WHERE ${where}`,
  ]);
}
