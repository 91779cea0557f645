// What has to hold of the index and of R2, worked out afresh and never through the product's own counters.

import { parseSnapshotPart } from "../support/open-blob.ts";
import { demandNone } from "./checks.ts";
import { payloadOf } from "./forms.ts";
import type { World } from "./world.ts";

const HELD = `SELECT folder, value FROM (
  SELECT id AS folder, blobs FROM contents UNION ALL SELECT upload_id, blobs FROM parts
  UNION ALL SELECT content_id, blobs FROM jobs), json_each(blobs)`;

/** Each gives the rows that break it. */
const RULES = {
  "usage differs from a recount": `
    SELECT bucket_id, object_count, total_size, stored_size, delta_objects, pending_objects, damaged_contents
    FROM usage EXCEPT
    SELECT buckets.id, count(contents.id), total(versions.size),
      (SELECT total(value ->> 'stored') FROM contents, json_each(blobs) WHERE bucket_id = buckets.id),
      total(status = 'packed'), total(status = 'pending'),
      (SELECT count(damage) FROM contents WHERE bucket_id = buckets.id)
    FROM buckets LEFT JOIN versions ON versions.bucket_id = buckets.id
    LEFT JOIN contents ON contents.id = content_id GROUP BY buckets.id`,
  "a content's counters differ from a recount": `
    SELECT id FROM contents AS own
    WHERE version_count <> (SELECT count(*) FROM versions WHERE content_id = own.id)
      OR pin_count <> (SELECT count(*) FROM jobs WHERE reference_id = own.id)
      OR (dependent_count, dependent_size, dependent_stored_size)
        <> (SELECT count(*), total(size), total(stored_size) FROM contents WHERE reference_id = own.id)`,
  "the count of a key's blobs differs from a recount": `
    SELECT * FROM key_usage
    WHERE blob_count <> (SELECT count(*) FROM (${HELD}) WHERE coalesce(value ->> 'keyId', '') = key_id)`,
  "a version has no content in its bucket": `
    SELECT key FROM versions WHERE content_id IS NOT NULL
      AND (content_id, bucket_id) NOT IN (SELECT id, bucket_id FROM contents)`,
  "a delta has no whole reference in its bucket": `
    SELECT id FROM contents WHERE reference_id IS NOT NULL
      AND (reference_id, bucket_id) NOT IN (SELECT id, bucket_id FROM contents WHERE reference_id IS NULL)`,
  "a key's latest version is not its newest, or it has two null versions": `
    SELECT key FROM versions GROUP BY bucket_id, key
    HAVING sum(is_latest) <> 1 OR max(seq) <> max(seq * is_latest) OR sum(is_null) > 1`,
  "a blob in use is listed as garbage": `
    SELECT blob_id FROM garbage WHERE (content_id, blob_id) IN (SELECT folder, value ->> 'id' FROM (${HELD}))`,
  "a pending content has no job": `
    SELECT id FROM contents WHERE status = 'pending' AND id NOT IN (SELECT content_id FROM jobs)`,
};

export function heldKeys({ d1 }: World) {
  const held = d1.all<{ key: string }>(
    `SELECT 'blobs/' || folder || '/' || (value ->> 'id') AS key FROM (${HELD})`,
  );
  return held.map(({ key }) => key).sort();
}

function missing({ r2, damaged }: World, keys: string[]) {
  return keys.filter((key) => !r2.objects.has(key) && !damaged.has(key));
}

export function checkPointers(world: World) {
  demandNone("pointers", missing(world, heldKeys(world)), "The index points at blobs that are gone");
}

/** The blobs that each page of a snapshot names. */
const namedByPage = new WeakMap<object, string[]>();

function blobsNamedBy(world: World, page: string) {
  const stored = world.r2.objects.get(page) ?? {};
  const read = (): string[] =>
    (parseSnapshotPart(payloadOf(world, page)).contents ?? []).flatMap(
      ({ id, blobs }: { id: string; blobs: string }) =>
        JSON.parse(blobs).map((blob: { id: string }) => `blobs/${id}/${blob.id}`),
    );
  const named = namedByPage.get(stored) ?? read();
  namedByPage.set(stored, named);
  return named;
}

export function checkSnapshot(world: World) {
  const keys = world.r2.keys("snapshots/");
  const idOf = (key: string) => key.split("/")[1];
  const kept = [...new Set(keys.filter((key) => key.includes("/manifest/")).map(idOf))].slice(-2);
  const pages = keys.filter((key) => kept.includes(idOf(key)) && !world.damaged.has(key));
  const named = pages.flatMap((page) => blobsNamedBy(world, page));
  demandNone(
    "pointers",
    missing(world, named),
    "One of the two newest snapshots points at blobs that are gone",
  );
}

function checkDamageMarks({ d1, damaged }: World) {
  const marked = d1.all<{ id: string; blobs: string }>(
    "SELECT id, damage, blobs FROM contents WHERE damage IS NOT NULL",
  );
  const sound = marked.filter(
    ({ id, blobs }) =>
      !JSON.parse(blobs).some((blob: { id: string }) => damaged.has(`blobs/${id}/${blob.id}`)),
  );
  demandNone("damage", sound, "Sound contents are marked as damaged");
}

export function checkIndex(world: World) {
  demandNone("surprises", world.surprises, "Something failed that no fault explains");
  checkPointers(world);
  checkDamageMarks(world);
  for (const [fault, query] of Object.entries(RULES))
    demandNone("index", world.d1.all(query), `In the index, ${fault}`);
}

/** What maintenance has yet to clear away. */
export function leftovers(world: World) {
  const held = new Set(heldKeys(world));
  const unfinished = world.d1.all<{ what: string }>(`
    SELECT 'job ' || content_id AS what FROM jobs UNION ALL SELECT 'upload ' || id FROM uploads
    UNION ALL SELECT 'garbage ' || blob_id FROM garbage
    UNION ALL SELECT 'unused content ' || id FROM contents WHERE version_count + dependent_count = 0`);
  const snapshots = new Set(world.r2.keys("snapshots/").map((key) => key.split("/")[1]));
  return [
    ...world.r2.keys("blobs/").filter((key) => !held.has(key)),
    ...unfinished.map(({ what }) => what),
    ...[...snapshots].slice(2).map((id) => `third snapshot ${id}`),
  ];
}
