// S3 Control's calls on a bucket's tags. Unlike PutBucketTagging, they leave the tags that they do not name.

import { queryPairs } from "../../core/address.ts";
import { sectionUnchanged } from "../../store/buckets.ts";
import type { Tag } from "../../store/model.ts";
import { readXml } from "../body.ts";
import { invalidArgument } from "../errors.ts";
import { checkTags, readTag, tagFields, tagSet } from "../headers/tags.ts";
import { MAX_BUCKET_TAGS } from "../limits.ts";
import { type BucketCall, bucketOperation } from "../operation.ts";
import { element, xmlResponse } from "../xml/write.ts";
import { saveBucket } from "./configuration.ts";

const NAMESPACE = "http://awss3control.amazonaws.com/doc/2018-08-20/";

async function replaceTags(call: BucketCall, keys: string[], added: Tag[]): Promise<Response> {
  const kept = call.bucket.config.tags?.filter(([key]) => !keys.includes(key)) ?? [];
  const tags = tagSet([...kept, ...added], MAX_BUCKET_TAGS);
  await saveBucket(call, { config: { tags: tags.length > 0 ? tags : null } }, [
    sectionUnchanged(call.bucket, "tags"),
  ]);
  return new Response(null, { status: 204 });
}

export const listTagsForResource = bucketOperation({
  action: "s3:ListTagsForResource",
  run({ bucket }): Response {
    const Tags = { Tag: tagFields(bucket.config.tags ?? []) };
    return xmlResponse(element("ListTagsForResourceResult", { "@xmlns": NAMESPACE, Tags }));
  },
});

export const tagResource = bucketOperation({
  action: "s3:TagResource",
  async run(call): Promise<Response> {
    const list = (await readXml(call, "TagResourceRequest")).required("Tags").only("Tag");
    const added = checkTags(list.all("Tag").map(readTag), MAX_BUCKET_TAGS);
    return replaceTags(
      call,
      added.map(([key]) => key),
      added,
    );
  },
});

export const untagResource = bucketOperation({
  action: "s3:UntagResource",
  run(call): Promise<Response> {
    const keys = queryPairs(call.exchange.rawQuery).flatMap(([name, key]) => (name === "tagKeys" ? key : []));
    if (keys.length === 0) throw invalidArgument("tagKeys", "", "Name the tags to remove in tagKeys.");
    return replaceTags(call, keys, []);
  },
});
