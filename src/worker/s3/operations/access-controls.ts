// Public access blocks and ownership controls. What they do is in src/worker/access/controls.ts.

import * as v from "valibot";
import { OBJECT_OWNERSHIPS, PublicAccessBlock, SWITCH_NAMES, SWITCHES } from "../../../contract/public.ts";
import { checkAclFitsControls } from "../../access/index.ts";
import { readXml } from "../body.ts";
import { bucketOperation } from "../operation.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { notConfigured, saveConfig } from "./configuration.ts";

const BLOCK_ROOT = "PublicAccessBlockConfiguration";

export const getPublicAccessBlock = bucketOperation({
  action: "s3:GetBucketPublicAccessBlock",
  run({ bucket }): Response {
    const block = bucket.config.publicAccessBlock;
    if (!block) throw notConfigured(bucket, "NoSuchPublicAccessBlockConfiguration", "public access block");
    return xmlResponse(
      rootElement(BLOCK_ROOT, ...SWITCHES.map(([field, name]) => ({ [name]: block[field] }))),
    );
  },
});

export const putPublicAccessBlock = bucketOperation({
  action: "s3:PutBucketPublicAccessBlock",
  async run(call): Promise<Response> {
    const root = (await readXml(call, BLOCK_ROOT)).only(...Object.values(SWITCH_NAMES));
    const given = SWITCHES.map(([field, name]) => [field, root.optional(name)?.boolean()]);
    return saveConfig(
      call,
      { publicAccessBlock: v.parse(PublicAccessBlock, Object.fromEntries(given)) },
      200,
    );
  },
});

export const deletePublicAccessBlock = bucketOperation({
  action: "s3:PutBucketPublicAccessBlock",
  run: (call) => saveConfig(call, { publicAccessBlock: null }, 204),
});

export const getBucketOwnershipControls = bucketOperation({
  action: "s3:GetBucketOwnershipControls",
  run({ bucket }): Response {
    const ObjectOwnership = bucket.config.objectOwnership;
    if (!ObjectOwnership) throw notConfigured(bucket, "OwnershipControlsNotFoundError", "ownership controls");
    return xmlResponse(rootElement("OwnershipControls", { Rule: { ObjectOwnership } }));
  },
});

export const putBucketOwnershipControls = bucketOperation({
  action: "s3:PutBucketOwnershipControls",
  async run(call): Promise<Response> {
    const rule = (await readXml(call, "OwnershipControls")).only("Rule").required("Rule");
    const objectOwnership = rule.required("ObjectOwnership").oneOf(...OBJECT_OWNERSHIPS);
    checkAclFitsControls({ ownership: call.bucket.ownership, config: { objectOwnership } });
    return saveConfig(call, { objectOwnership }, 200);
  },
});

export const deleteBucketOwnershipControls = bucketOperation({
  action: "s3:PutBucketOwnershipControls",
  run: (call) => saveConfig(call, { objectOwnership: null }, 204),
});
