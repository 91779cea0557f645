// Sets, clears and lists the `damage` mark of contents, and finds the versions that it affects. The trigger
// `content_counted` keeps the number of damaged contents in `usage`.

import { json, mapQuery, type Query, rows, type Sql, sql } from "../../core/database.ts";
import type { Content } from "../model.ts";
import { versionIdOf } from "../versions.ts";

/** True of the content's row for as long as it has the blobs that the caller read. */
export function unchanged({ id, blobs }: Pick<Content, "id" | "blobs">): Sql {
  return sql`id = ${id} AND (SELECT json_group_array(value ->> 'id') FROM json_each(blobs))
    = ${json(blobs.map((blob) => blob.id))}`;
}

/** Null clears the mark. A content that has been rewritten since is left alone. */
export function markDamage(content: Pick<Content, "id" | "blobs">, damage: string | null): Sql {
  return sql`UPDATE contents SET damage = ${damage} WHERE ${unchanged(content)}`;
}

export interface Damage {
  id: string;
  bucket: string;
  size: number;
  sha256: string | null;
  damage: string;
}

export function damageQuery(after: string, limit: number): Query<Damage[]> {
  return rows(sql`
    SELECT id, (SELECT name FROM buckets WHERE id = bucket_id) AS bucket, size, sha256, damage
    FROM contents INDEXED BY contents_damaged
    WHERE damage IS NOT NULL AND id > ${after} ORDER BY id LIMIT ${limit}`);
}

/** Selects the versions that point at this content, followed by those whose content is a delta against it. */
export function affectedVersions(contentId: string): Sql {
  return sql`
    SELECT key, seq, is_null, 'content' AS through FROM versions WHERE content_id = ${contentId}
    UNION ALL
    SELECT key, seq, is_null, 'reference' FROM contents CROSS JOIN versions ON content_id = contents.id
    WHERE reference_id = ${contentId}`;
}

export interface Affected {
  key: string;
  versionId: string;
  through: "content" | "reference";
}

export function affectedQuery(contentId: string, limit: number): Query<Affected[]> {
  const found = rows<Omit<Affected, "versionId"> & { seq: number; is_null: number }>(
    sql`${affectedVersions(contentId)} LIMIT ${limit}`,
  );
  return mapQuery(found, (list) =>
    list.map(({ key, seq, is_null, through }) => ({ key, versionId: versionIdOf(seq, is_null), through })),
  );
}
