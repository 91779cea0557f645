// Finds and closes objects whose own ACL or mode grants access to anyone, or to any signed-in user. Two partial
// indexes hold only such objects, so checking a bucket that has none is cheap. SQLite uses a partial index only if
// the query repeats the index's condition, so the conditions here must match migrations 0012 and 0014.

import { combine, joinSql, mapQuery, type Query, rows, type Sql, sql } from "../core/database.ts";
import type { Bucket } from "./model.ts";

const ACL_KIND = sql`substr(ownership ->> 'acl', 1, 6)`;
const OTHERS_DIGIT = sql`substr(ownership ->> 'mode', 3)`;

interface Grant {
  /** Selects the versions with this grant: a table and a WHERE clause, to which callers add `AND …`. */
  holders: Sql;
  /** A version's `ownership` with this grant removed. */
  closed: Sql;
}

function byAcl(kind: string): Grant {
  return {
    holders: sql`versions INDEXED BY versions_open_by_acl
      WHERE ${ACL_KIND} IN ('public', 'authen') AND content_id IS NOT NULL AND ${ACL_KIND} = ${kind}`,
    closed: sql`json_set(ownership, '$.acl', 'private')`,
  };
}

function byMode(writeBit: number): Grant {
  return {
    holders: sql`versions INDEXED BY versions_open_by_mode
      WHERE ${OTHERS_DIGIT} > '1' AND content_id IS NOT NULL AND ${OTHERS_DIGIT} & 2 = ${writeBit}`,
    closed: sql`json_set(ownership, '$.mode', substr(ownership ->> 'mode', 1, 2) || '0')`,
  };
}

const GRANTS = {
  "public-acl": byAcl("public"),
  "authenticated-acl": byAcl("authen"),
  "readable-mode": byMode(0),
  "writable-mode": byMode(2),
};

export type ObjectGrant = keyof typeof GRANTS;
export const OBJECT_GRANTS = Object.keys(GRANTS) as ObjectGrant[];

/** Kept small, since each updated version also adds a row to the change log. */
const CLOSED_PER_COMMIT = 1000;

export interface OpenKey {
  key: string;
  /** 0 if only earlier versions of the key have the grant. */
  isCurrent: number;
}

export function openKeysQuery(
  bucket: Bucket,
  after: string,
  limit: number,
): Query<Record<string, OpenKey[]>> {
  const pages = OBJECT_GRANTS.map((grant): [string, Query<OpenKey[]>] => [
    grant,
    rows(sql`SELECT key, max(is_latest) AS isCurrent FROM ${GRANTS[grant].holders}
      AND bucket_id = ${bucket.id} AND key > ${after} GROUP BY key ORDER BY key LIMIT ${limit}`),
  ]);
  return combine(Object.fromEntries(pages));
}

/** The grants that some object has, by the id of its bucket. `rest` follows `FROM buckets`. */
export function objectGrantsQuery(rest: Sql = sql``): Query<Map<number, ObjectGrant[]>> {
  const tests = OBJECT_GRANTS.map(
    (grant) => sql`EXISTS (SELECT 1 FROM ${GRANTS[grant].holders} AND bucket_id = buckets.id)`,
  );
  const found = rows<{ id: number; held: string }>(
    sql`SELECT id, json_array(${joinSql(tests, ", ")}) AS held FROM buckets ${rest}`,
  );
  return mapQuery(
    found,
    (list) =>
      new Map(list.map(({ id, held }) => [id, OBJECT_GRANTS.filter((_, index) => JSON.parse(held)[index])])),
  );
}

export function closeObjectsStep(bucket: Bucket, grant: ObjectGrant): Sql {
  const { holders, closed } = GRANTS[grant];
  return sql`UPDATE versions SET ownership = ${closed}
    WHERE rowid IN (SELECT rowid FROM ${holders} AND bucket_id = ${bucket.id} LIMIT ${CLOSED_PER_COMMIT})`;
}
