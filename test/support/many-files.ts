import type { TestServer } from "./server.ts";

/**
 * Puts thousands of keys into the index at once, for tests that only list. They share one content, and their
 * sizes and times repeat and follow no order.
 */
export async function manyFiles(
  server: TestServer,
  bucket: string,
  prefix: string,
  count: number,
  ending = ".log",
) {
  const files = Array.from({ length: count }, (_, index) => ({
    key: `${prefix}build-${String(index).padStart(4, "0")}${ending}`,
    size: 1 + ((index * 7919) % 997),
    modifiedAt: 1_700_000_000_000 + ((index * 104_729) % 4001) * 60_000,
  }));
  await server.put(bucket, "model", "x");
  await server.sql(
    `INSERT INTO versions
       (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes)
     SELECT bucket_id, value ->> 'key', seq, is_null, 1, content_id, value ->> 'size', etag, value ->> 'modifiedAt',
       ownership, tags, attributes
     FROM versions, json_each(?) WHERE versions.key = 'model' AND bucket_id = (SELECT id FROM buckets WHERE name = ?)`,
    JSON.stringify(files),
    bucket,
  );
  await server.fetch(`/${bucket}/model`, { method: "DELETE" });
  return files;
}
