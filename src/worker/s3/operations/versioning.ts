import { VarveError } from "../../../shared/errors.ts";
import { readXml } from "../body.ts";
import { notImplemented } from "../errors.ts";
import { bucketOperation } from "../operation.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { saveBucket } from "./configuration.ts";

export const getBucketVersioning = bucketOperation({
  action: "s3:GetBucketVersioning",
  run: ({ bucket }) => xmlResponse(rootElement("VersioningConfiguration", { Status: bucket.versioning })),
});

export const putBucketVersioning = bucketOperation({
  action: "s3:PutBucketVersioning",
  async run(call): Promise<Response> {
    const root = await readXml(call, "VersioningConfiguration");
    if (root.optional("MfaDelete")?.oneOf("Enabled", "Disabled") === "Enabled")
      throw notImplemented("MFA Delete");
    const versioning = root.optional("Status")?.oneOf("Enabled", "Suspended");
    if (!versioning) {
      throw new VarveError(
        "IllegalVersioningConfigurationException",
        "<Status> must be Enabled or Suspended.",
      );
    }
    await saveBucket(call, { versioning });
    return new Response(null);
  },
});
