// The versions that the record has.

import { utf8 } from "../worker/core/bytes.ts";
import { groupBy } from "../worker/core/group-by.ts";
import { BUCKETS, CONTENTS, type Row, VERSIONS } from "../worker/core/tables.ts";
import { type Newer, settleVersion } from "../worker/store/archive/edits.ts";
import { versionIdOf } from "../worker/store/versions.ts";
import type { Contents } from "./contents.ts";
import type { Tables } from "./tables.ts";
import type { RescuedObject } from "./types.ts";

/** When the record of a bucket is lost, its blobs still name it. */
async function bucketName(tables: Tables, contents: Contents, id: unknown, versions: Row[]): Promise<string> {
  const row = tables.find(BUCKETS.name, id);
  if (row) return String(row.name);
  for (const { content_id: contentId } of versions) {
    const [blob] = contentId ? (await contents.folder(String(contentId))).inspected : [];
    if (blob) return blob.bucket;
  }
  return `bucket-${id}`;
}

function objectOf(tables: Tables, bucket: string, row: Row): RescuedObject {
  const contentId = row.content_id ? String(row.content_id) : null;
  const sha256 = tables.find(CONTENTS.name, contentId)?.sha256;
  return {
    bucket,
    key: String(row.key),
    versionId: versionIdOf(Number(row.seq), Number(row.is_null)),
    isLatest: Boolean(row.is_latest),
    size: Number(row.size),
    modifiedAt: Number(row.modified_at),
    etag: contentId && String(row.etag),
    sha256: sha256 ? String(sha256) : null,
    contentId,
    origin: "record",
  };
}

/** Each key's versions stand together, newest first. */
export async function recordedVersions(tables: Tables, contents: Contents): Promise<RescuedObject[]> {
  const objects: RescuedObject[] = [];
  for (const [id, rows] of groupBy(tables.all(VERSIONS.name), (row) => row.bucket_id)) {
    const bucket = await bucketName(tables, contents, id, rows);
    for (const versions of groupBy(rows, (row) => row.key).values()) {
      let before: Newer | null = null;
      for (const row of versions.sort((a, b) => Number(b.seq) - Number(a.seq))) {
        const { settled, newer } = settleVersion(row, before);
        before = newer;
        if (settled) objects.push(objectOf(tables, bucket, settled));
      }
    }
  }
  return objects;
}

/** As S3 lists them. The versions of a key keep their order, except that the latest comes first. */
export function inListingOrder(objects: RescuedObject[]): RescuedObject[] {
  return objects
    .map((object) => ({ object, name: utf8(`${object.bucket}\0${object.key}`) }))
    .sort((a, b) => Buffer.compare(a.name, b.name) || Number(b.object.isLatest) - Number(a.object.isLatest))
    .map(({ object }) => object);
}
