// The store's operations, called as the S3 layer calls them. Each is one invocation.

import { sleep } from "../../src/shared/retry.ts";
import { combine } from "../../src/worker/core/database.ts";
import { newId } from "../../src/worker/core/ids.ts";
import { withReservation } from "../../src/worker/core/memory.ts";
import type { Runtime } from "../../src/worker/core/runtime.ts";
import { chunksOf, collect } from "../../src/worker/core/streams.ts";
import { bucketQuery, noSuchBucket } from "../../src/worker/store/buckets.ts";
import { deleteObjects } from "../../src/worker/store/delete.ts";
import type { Ownership, StoredContent, Upload } from "../../src/worker/store/model.ts";
import { linkObject, putObject, type WriteConditions } from "../../src/worker/store/put.ts";
import { readContent, readMemory } from "../../src/worker/store/read.ts";
import { stage } from "../../src/worker/store/staging.ts";
import {
  completeUpload,
  createUpload,
  noSuchUpload,
  partsQuery,
  putPart,
  uploadQuery,
} from "../../src/worker/store/uploads.ts";
import { objectQuery, type VersionName } from "../../src/worker/store/versions.ts";
import { md5, sha256 } from "../support/data.ts";

export const OWNERSHIP: Ownership = {
  owner: { id: "root", name: "root" },
  group: null,
  mode: "700",
  acl: "private",
};
const DESCRIPTION: Description = {
  ownership: OWNERSHIP,
  tags: [],
  attributes: { headers: {}, metadata: {} },
};

export type Description = Pick<Upload, "ownership" | "tags" | "attributes" | "lock">;

export type Place = { bucket: string } & VersionName;

export async function bucketOf(runtime: Runtime, name: string) {
  const bucket = await runtime.db.read(bucketQuery(name));
  if (!bucket) throw noSuchBucket(name);
  return bucket;
}

export async function find(runtime: Runtime, { bucket, key, versionId }: Place) {
  return (await runtime.db.read(objectQuery(bucket, { key, versionId })))?.stored ?? null;
}

export function download(runtime: Runtime, stored: StoredContent, offset = 0, length = stored.content.size) {
  return collect(
    withReservation(readContent(runtime, stored, { offset, length }), readMemory(stored, length)),
    length,
  );
}

export async function get(runtime: Runtime, place: Place) {
  const stored = await find(runtime, place);
  return stored && download(runtime, stored);
}

interface Manner {
  conditions?: WriteConditions;
  /** Between the blob and the commit. */
  stallMs?: number;
  description?: Description;
}

export async function put(
  runtime: Runtime,
  { bucket: name, key }: Place,
  bytes: Uint8Array,
  { conditions = {}, stallMs = 0, description = DESCRIPTION }: Manner = {},
) {
  const bucket = await bucketOf(runtime, name);
  const staged = await stage(runtime, {
    contentId: newId(),
    descriptor: { kind: "whole", bucket: name, key, ...description },
    chunks: chunksOf(bytes),
    length: bytes.length,
  });
  await sleep(stallMs);
  const version = { ...description, key, etag: md5(bytes), conditions };
  return putObject(runtime, bucket, version, { staged, sha256: sha256(bytes), packing: {} });
}

/** Leaves a blob that no commit follows. */
export function abandonUpload(runtime: Runtime) {
  const descriptor = { kind: "whole", bucket: "plain", key: "abandoned", ...DESCRIPTION } as const;
  return stage(runtime, { contentId: newId(), descriptor, chunks: chunksOf(Uint8Array.of(1)), length: 1 });
}

export async function link(
  runtime: Runtime,
  { bucket, key }: Place,
  source: StoredContent,
  etag: string,
  description = DESCRIPTION,
) {
  const version = { ...description, key, etag, conditions: {} };
  return linkObject(runtime, await bucketOf(runtime, bucket), version, source.content);
}

export async function remove(runtime: Runtime, { bucket, key, versionId }: Place, bypass = false) {
  const { markers, locked } = await deleteObjects(runtime, await bucketOf(runtime, bucket), [
    { key, versionId, bypass },
  ]);
  return { versionId: markers.get(key) ?? "null", isKept: locked.size > 0 };
}

export async function beginUpload(runtime: Runtime, { bucket, key }: Place, description = DESCRIPTION) {
  return createUpload(runtime, await bucketOf(runtime, bucket), { ...description, key, packing: {} });
}

/** In one batch with its bucket, since the uploads of a deleted namesake linger for a while. */
async function findUpload(runtime: Runtime, { bucket: name, key }: Place, { id }: Upload) {
  const { bucket, upload, parts } = await runtime.db.read(
    combine({ bucket: bucketQuery(name), upload: uploadQuery(name, key, id), parts: partsQuery(id) }),
  );
  if (!bucket) throw noSuchBucket(name);
  if (!upload) throw noSuchUpload(id);
  return { bucket, parts };
}

export async function uploadPart(
  runtime: Runtime,
  place: Place,
  upload: Upload,
  number: number,
  bytes: Uint8Array,
) {
  const { bucket } = await findUpload(runtime, place, upload);
  const staged = await stage(runtime, {
    contentId: upload.id,
    descriptor: { kind: "part", bucket: place.bucket, key: place.key, number, ...DESCRIPTION },
    chunks: chunksOf(bytes),
    length: bytes.length,
  });
  return putPart(runtime, bucket, upload, { number, etag: md5(bytes), checksum: null }, staged);
}

/** Null when a part is not the one that the client names, as after a late write of an earlier attempt. */
export async function complete(runtime: Runtime, place: Place, upload: Upload, pieces: Uint8Array[]) {
  const found = await findUpload(runtime, place, upload);
  const parts = found.parts.filter(({ number, etag }) => etag === md5(pieces[number - 1] ?? ""));
  if (parts.length < pieces.length) return null;
  const { ownership, tags, attributes } = upload;
  const version = {
    ownership,
    tags,
    attributes,
    key: place.key,
    etag: md5(Buffer.concat(pieces)),
    conditions: {},
  };
  return completeUpload(runtime, found.bucket, upload, parts, version);
}
