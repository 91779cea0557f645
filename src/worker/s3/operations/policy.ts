// Bucket policies. Their text is kept as it was sent; what it means is in src/worker/access/policy.

import { isPublicAcl, parsePolicy, policyIsPublic, refuseBlockedGrants } from "../../access/index.ts";
import { readText } from "../body.ts";
import { bucketOperation } from "../operation.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveConfig } from "./configuration.ts";

export const getBucketPolicy = bucketOperation({
  action: "s3:GetBucketPolicy",
  run({ bucket }): Response {
    if (!bucket.config.policy) throw notConfigured(bucket, "NoSuchBucketPolicy", "policy");
    return new Response(bucket.config.policy, { headers: { "content-type": "application/json" } });
  },
});

export const getBucketPolicyStatus = bucketOperation({
  action: "s3:GetBucketPolicyStatus",
  run({ bucket }): Response {
    const { ownership, config } = bucket;
    const isPublic = policyIsPublic(bucket) || isPublicAcl(ownership.acl) || !!config.publicPrefixes?.length;
    return xmlResponse(rootElement("PolicyStatus", { IsPublic: isPublic }));
  },
});

export const putBucketPolicy = bucketOperation({
  action: "s3:PutBucketPolicy",
  async run(call): Promise<Response> {
    const policy = await readText(call);
    parsePolicy(policy, call.bucket.name);
    refuseBlockedGrants(call.bucket, { policy });
    return saveConfig(call, { policy }, 204);
  },
});

export const deleteBucketPolicy = bucketOperation({
  action: "s3:DeleteBucketPolicy",
  run: (call) => saveConfig(call, { policy: null }, 204),
});
