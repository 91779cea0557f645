// Tags on buckets and objects.

import type { Tag, Version } from "../../store/model.ts";
import { changeVersion } from "../../store/versions.ts";
import { readXml } from "../body.ts";
import { objectOperation, versionLookup } from "../existing-object.ts";
import { tagFields, tagsFromXml } from "../headers/tags.ts";
import { versionHeaders } from "../headers/version.ts";
import { MAX_BUCKET_TAGS, MAX_OBJECT_TAGS } from "../limits.ts";
import { type BucketCall, bucketOperation } from "../operation.ts";
import { admitReplica } from "../replica.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveConfig } from "./configuration.ts";

function taggingElement(tags: readonly Tag[]): string {
  return rootElement("Tagging", { TagSet: { Tag: tagFields(tags) } });
}

export const getBucketTagging = bucketOperation({
  action: "s3:GetBucketTagging",
  run({ bucket }): Response {
    if (!bucket.config.tags) throw notConfigured(bucket, "NoSuchTagSet", "tags");
    return xmlResponse(taggingElement(bucket.config.tags));
  },
});

export const putBucketTagging = bucketOperation({
  action: "s3:PutBucketTagging",
  async run(call): Promise<Response> {
    const tags = tagsFromXml(await readXml(call, "Tagging"), MAX_BUCKET_TAGS);
    return saveConfig(call, { tags: tags.length > 0 ? tags : null }, 204);
  },
});

export const deleteBucketTagging = bucketOperation({
  action: "s3:PutBucketTagging",
  run: (call) => saveConfig(call, { tags: null }, 204),
});

async function saveTags(call: BucketCall, version: Version, tags: Tag[], status: number): Promise<Response> {
  // Throws if these tags are replicated, and the object they were meant for has been replaced by a newer one here.
  admitReplica(call, version);
  await changeVersion(call.runtime, call.bucket, version, { tags });
  return new Response(null, { status, headers: versionHeaders(call.bucket, version) });
}

export const getObjectTagging = objectOperation({
  action: "s3:GetObjectTagging",
  lookup: versionLookup,
  run: ({ bucket }, { version }) =>
    xmlResponse(taggingElement(version.tags), versionHeaders(bucket, version)),
});

export const putObjectTagging = objectOperation({
  action: "s3:PutObjectTagging",
  lookup: versionLookup,
  readAccessContext: async (call) => ({ tags: tagsFromXml(await readXml(call, "Tagging"), MAX_OBJECT_TAGS) }),
  run: (call, { version }) => saveTags(call, version, call.access.tags ?? [], 200),
});

export const deleteObjectTagging = objectOperation({
  action: "s3:DeleteObjectTagging",
  lookup: versionLookup,
  run: (call, { version }) => saveTags(call, version, [], 204),
});
