// Applies versions from a snapshot page. Any stored form of a content that is in R2 will do, so the one in
// the index stays unless it is gone, or is a delta where the page needs a reference.

import { combine, type Database, json, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { bucketIdOf } from "../../store/buckets.ts";
import { RELEASE_UNUSED } from "../../store/contents.ts";
import { note, sideKey } from "./findings.ts";
import {
  addContent,
  ensureBucket,
  OUTDATED,
  type Place,
  replaceForm,
  type SavedContent,
  settleLatest,
  supersedeLatest,
} from "./rows.ts";

/** Buckets go by name, since one made after the loss may have the id that another had. */
export type SavedVersion = {
  bucket: string;
  key: string;
  seq: number;
  is_null: number;
  content_id: string | null;
  size: number;
  etag: string;
  modified_at: number;
  superseded_at: number | null;
  ownership: string;
  tags: string;
  attributes: string;
};

interface PresentContent {
  id: string;
  packed: number;
  outdated: number;
}

function presentContentsQuery(ids: string[]): Query<PresentContent[]> {
  return rows(sql`
    SELECT own.id, own.reference_id IS NOT NULL AS packed,
      own.damage IS ${OUTDATED} OR reference.damage IS ${OUTDATED} AS outdated
    FROM contents AS own LEFT JOIN contents AS reference ON reference.id = own.reference_id
    WHERE own.id IN (SELECT value FROM json_each(${json(ids)}))`);
}

/** A key has one null version. These have been written again since. */
function overwrittenQuery(versions: SavedVersion[]): Query<{ position: number; etag: string }[]> {
  const named = versions.map(({ bucket, key, seq, is_null }) => [is_null ? bucket : null, key, seq]);
  return rows(sql`
    SELECT named.key AS position, etag FROM json_each(${json(named)}) AS named
    CROSS JOIN buckets ON name = named.value ->> 0
    CROSS JOIN versions ON bucket_id = buckets.id AND versions.key = named.value ->> 1
      AND seq > named.value ->> 2 AND is_null`);
}

function addVersion(version: SavedVersion): Sql[] {
  const { bucket, key, seq, is_null, content_id, size, etag, ownership, tags, attributes } = version;
  const ofKey = sql`bucket_id = ${bucketIdOf(bucket)} AND key = ${key}`;
  const rival = sql`${is_null} AND ${ofKey} AND is_null`;
  // Not an upsert, which would override the OR IGNORE of the triggers that it sets off.
  return [
    sql`DELETE FROM versions WHERE ${rival} AND seq < ${seq}`,
    sql`UPDATE versions SET content_id = ${content_id}, ownership = ${ownership}, tags = ${tags}
        WHERE ${ofKey} AND seq = ${seq}`,
    sql`INSERT INTO versions (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at,
          superseded_at, ownership, tags, attributes)
        SELECT ${bucketIdOf(bucket)}, ${key}, ${seq}, ${is_null}, 0, ${content_id}, ${size}, ${etag},
          ${version.modified_at}, ${version.superseded_at ?? Date.now()}, ${ownership}, ${tags}, ${attributes}
        WHERE NOT EXISTS (SELECT 1 FROM versions WHERE ${ofKey} AND seq = ${seq})
          AND NOT EXISTS (SELECT 1 FROM versions WHERE ${rival} AND seq > ${seq})`,
  ];
}

function placeContents(
  versions: SavedVersion[],
  saved: Map<string, SavedContent>,
  present: PresentContent[],
): Sql[] {
  const references = new Map<SavedContent, Place>();
  const own = new Map<SavedContent, Place>();
  for (const version of versions) {
    const content = saved.get(version.content_id ?? "");
    const reference = saved.get(content?.reference_id ?? "");
    if (reference) references.set(reference, version);
    if (content) own.set(content, version);
  }
  const inIndex = new Map(present.map((content) => [content.id, content]));
  // References come first, since a delta counts itself on its reference as it is inserted.
  return [...new Map([...references, ...own])].flatMap(([content, place]) => {
    const found = inIndex.get(content.id);
    const replace = found?.outdated || (found?.packed && references.has(content));
    return replace ? replaceForm(content, place.key) : addContent(content, place);
  });
}

export async function restoreVersions(
  db: Database,
  wanted: SavedVersion[],
  contents: SavedContent[],
): Promise<Sql[]> {
  const saved = new Map(contents.map((content) => [content.id, content]));
  const ids = wanted.flatMap(({ content_id: id }) => (id ? [id, saved.get(id)?.reference_id ?? id] : []));
  const { present, overwritten } = await db.read(
    combine({ present: presentContentsQuery(ids), overwritten: overwrittenQuery(wanted) }),
  );

  const notes: Sql[] = [];
  const versions = wanted.map((version, index) => {
    const newer = overwritten.find(({ position }) => position === index);
    if (!newer || newer.etag === version.etag || version.content_id === null) return version;
    // Whoever wrote the newer object could not see this one, so it was not meant to be replaced.
    const moved = { ...version, key: sideKey(version.key, version.content_id) };
    notes.push(note("salvaged", moved, `From the snapshot. A newer object has its key, ${version.key}.`));
    return moved;
  });
  const placed = sql`SELECT value FROM json_each(${json(ids)})`;
  return [
    ...[...new Set(versions.map(({ bucket }) => bucket))].map(ensureBucket),
    ...placeContents(versions, saved, present),
    sql`DELETE FROM uploads WHERE id IN (${placed})`,
    sql`DELETE FROM garbage WHERE content_id IN (${placed})
        AND instr((SELECT blobs FROM contents WHERE id = content_id), '"' || blob_id || '"')`,
    supersedeLatest(versions),
    ...versions.flatMap(addVersion),
    settleLatest(versions),
    ...notes,
    ...RELEASE_UNUSED,
  ];
}
