// Routes for the bucket settings that S3 has no operation for. Changing `keep_newest` fires `keep_rules_changed`,
// which updates the table `keep_rules` that maintenance works from.

import type * as v from "valibot";
import { type BucketSettings, BucketSettingsChange } from "../../../contract/storage.ts";
import { auditStep, authorize, refuseBlockedGrants, requireAdmin } from "../../access/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import { warningsAbout } from "../../s3/warnings.ts";
import { type BucketChange, bucketQuery, changeBucketSteps } from "../../store/buckets.ts";
import type { Bucket, BucketConfig } from "../../store/model.ts";
import { type PathParameters, parseBody } from "../http.ts";
import { requireBucket, signedInWithBucket } from "./bucket-checks.ts";
import { toOwnershipInfo } from "./ownership.ts";

/** Always a whole folder, so that `releases` does not open `releases-internal/`. The root is "". */
function asFolder(prefix: string): string {
  const folder = prefix.endsWith("/") ? prefix : `${prefix}/`;
  return folder.startsWith("/") ? folder.slice(1) : folder;
}

/** A bucket's stored config as the API's fields. */
export function settingsOf({
  packing,
  quotaBytes,
  publicPrefixes = [],
  keepNewest = [],
}: BucketConfig): Pick<BucketSettings, keyof BucketSettingsChange> {
  return {
    packing: packing?.enabled ?? true,
    max_ratio: packing?.maxRatio ?? null,
    quota_bytes: quotaBytes ?? null,
    public_prefixes: publicPrefixes.map((prefix) => prefix || "/"),
    keep_newest: keepNewest,
  };
}

export function toConfigChange(
  current: BucketConfig,
  change: v.InferOutput<typeof BucketSettingsChange>,
): BucketChange["config"] {
  const { packing, max_ratio } = { ...settingsOf(current), ...change };
  const changesPacking = change.packing !== undefined || change.max_ratio !== undefined;
  return {
    packing: changesPacking ? { enabled: packing ?? undefined, maxRatio: max_ratio ?? undefined } : undefined,
    quotaBytes: change.quota_bytes,
    publicPrefixes: change.public_prefixes && [...new Set(change.public_prefixes.map(asFolder))],
    keepNewest: change.keep_newest?.length === 0 ? null : change.keep_newest,
  };
}

function toBucketSettings({ runtime }: Exchange, bucket: Bucket): BucketSettings {
  return {
    bucket: bucket.name,
    ...settingsOf(bucket.config),
    default_max_ratio: runtime.settings.maxRatio,
    ownership: toOwnershipInfo(bucket.ownership),
    object_ownership: bucket.config.objectOwnership ?? "ObjectWriter",
    default_encryption: bucket.config.encryption?.algorithm ?? null,
    encrypted_by_varve: runtime.settings.encryptionKey !== null,
    warnings: warningsAbout(bucket.config),
  };
}

export async function getSettings(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<BucketSettings> {
  const { caller, bucket } = await signedInWithBucket(exchange, name);
  authorize(exchange, caller, { action: "varve:ConfigureBucket", bucket });
  return toBucketSettings(exchange, bucket);
}

export async function changeSettings(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<BucketSettings> {
  const { caller, bucket, body } = await signedInWithBucket(exchange, name);
  authorize(exchange, caller, { action: "varve:ConfigureBucket", bucket });
  const change = parseBody(BucketSettingsChange, body);
  if (change.public_prefixes !== undefined)
    authorize(exchange, caller, { action: "s3:PutBucketPolicy", bucket });
  if (change.keep_newest !== undefined)
    authorize(exchange, caller, { action: "s3:PutLifecycleConfiguration", bucket });
  // Only admins set quotas, or an owner could lift their own.
  if (change.quota_bytes !== undefined) requireAdmin(exchange, caller);

  const config = toConfigChange(bucket.config, change);
  refuseBlockedGrants(bucket, { publicPrefixes: config?.publicPrefixes });

  const { db } = exchange.runtime;
  await db.commit([
    ...changeBucketSteps(bucket, { config }),
    auditStep(exchange, caller, { kind: "change", action: "bucket.configure", target: name, detail: change }),
  ]);
  return toBucketSettings(exchange, requireBucket(await db.read(bucketQuery(name)), name));
}
