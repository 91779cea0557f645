import { type ExpiryPreview, ExpiryProposal } from "../../../contract/expiry.ts";
import { authorize, authorizeListing } from "../../access/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import { previewExpiry } from "../../jobs/preview/index.ts";
import { DEFAULT_TRANSITION_MINIMUM_SIZE, lifecycleFromXml } from "../../s3/operations/lifecycle.ts";
import { warningsAbout } from "../../s3/warnings.ts";
import type { BucketConfig } from "../../store/model.ts";
import { type PathParameters, parseBody } from "../http.ts";
import { requireStats, signedInWithBucket } from "./bucket-checks.ts";

function lifecycleOf(text: string | null): BucketConfig["lifecycle"] {
  return text === null
    ? undefined
    : { rules: lifecycleFromXml(text), transitionMinimumSize: DEFAULT_TRANSITION_MINIMUM_SIZE };
}

/**
 * The preview reveals the saved rules and every key and version, so the caller needs the right to read all of
 * them.
 */
export async function getExpiryPreview(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<ExpiryPreview> {
  const { caller, bucket, body } = await signedInWithBucket(exchange, name);
  authorize(exchange, caller, { action: "s3:GetLifecycleConfiguration", bucket });
  requireStats(exchange, caller, bucket);
  const action = bucket.versioning ? "s3:ListBucketVersions" : "s3:ListBucket";
  const visibility = authorizeListing(exchange, caller, { action, bucket, key: "" });

  const { keep_newest = bucket.config.keepNewest, lifecycle, versioning } = parseBody(ExpiryProposal, body);
  const config = {
    keepNewest: keep_newest ?? undefined,
    lifecycle: lifecycle === undefined ? bucket.config.lifecycle : lifecycleOf(lifecycle),
  };
  const proposed = { ...bucket, config, versioning: versioning ?? bucket.versioning };
  const preview = await previewExpiry(exchange.runtime.db, proposed);
  return {
    ...preview,
    keep_newest: preview.keep_newest.map((rule) => ({
      ...rule,
      sample: rule.sample.filter((release) => visibility.shows(release)),
    })),
    sample: preview.sample.filter(({ key }) => visibility.shows(key)),
    warnings: warningsAbout(config),
  };
}
