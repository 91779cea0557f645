// Creating, finding, listing and deleting buckets. When one is created, the trigger `bucket_created` adds its row of
// usage counters. The steps for Object Lock update the new bucket, so they must follow its insert.

import { OBJECT_OWNERSHIPS } from "../../../contract/public.ts";
import { VarveError } from "../../../shared/errors.ts";
import {
  audit,
  auditStep,
  authorize,
  checkAclFitsControls,
  mayUseBucket,
  newBucketOwnership,
} from "../../access/index.ts";
import type { Step } from "../../core/database.ts";
import * as store from "../../store/buckets.ts";
import type { Bucket, BucketConfig } from "../../store/model.ts";
import { readOptionalXml } from "../body.ts";
import { choice, saysTrue, wholeNumber } from "../fields.ts";
import { checkTags, readTag } from "../headers/tags.ts";
import { MAX_BUCKET_TAGS, MAX_PAGE_BUCKETS } from "../limits.ts";
import { bucketOperation, type Call, customOperation, noLookup, prefetchIfSigned } from "../operation.ts";
import { cannedAclFrom, modeChangeFrom, ownerFields, ownershipHeaders } from "../ownership.ts";
import { rootElement, textRootElement, xmlResponse } from "../xml/write.ts";

const DEFAULT_REGION = "us-east-1";
const LOCK_HEADER = "x-amz-bucket-object-lock-enabled";

function nameFault(name: string): string | null {
  if (name.length < 3 || name.length > 63) return "have 3 to 63 characters";
  if (!/^[a-z0-9.-]+$/.test(name)) return "hold only lower-case letters, digits, dots and hyphens";
  if (/^[.-]|[.-]$|\.[.-]|-\./.test(name)) return "have a letter or digit at each end and beside each dot";
  if (/^\d+(\.\d+){3}$/.test(name)) return "not look like an IP address";
  if (name === "cdn-cgi") return "not be cdn-cgi, a path that Cloudflare keeps for itself";
  return null;
}

export function checkBucketName(name: string): void {
  const fault = nameFault(name);
  if (fault === null) return;
  throw new VarveError("InvalidBucketName", `A bucket's name must ${fault}.`, {
    details: { BucketName: name },
  });
}

export function checkRegion(region: string): void {
  if (/^[\w.:-]{1,64}$/.test(region)) return;
  throw new VarveError("InvalidArgument", "LocationConstraint must be a region's name, such as eu-west-1.");
}

async function initialConfig(call: Call): Promise<BucketConfig> {
  const objectOwnership = choice(call.headers, "x-amz-object-ownership", OBJECT_OWNERSHIPS);
  const root = await readOptionalXml(call, "CreateBucketConfiguration");
  const region = root?.optional("LocationConstraint")?.word() || undefined;
  if (region !== undefined) checkRegion(region);
  const tags = root?.optional("Tags")?.all("Tag").map(readTag);
  return { region, objectOwnership, tags: tags?.length ? checkTags(tags, MAX_BUCKET_TAGS) : undefined };
}

function regionOf({ config }: Bucket): string {
  return config.region ?? DEFAULT_REGION;
}

/**
 * CreateBucket for a bucket that exists and that the caller can use. It needs no permission, because some clients
 * create their bucket before every run, even with a restricted key. As in us-east-1 it succeeds, unless it asks for a
 * region or a setting that would not be applied.
 */
async function createExisting(call: Call, bucket: Bucket): Promise<Response> {
  const { region, objectOwnership } = await initialConfig(call);
  const asksMore =
    (saysTrue(call.headers, LOCK_HEADER) && !bucket.objectLock) ||
    (objectOwnership && objectOwnership !== (bucket.config.objectOwnership ?? "ObjectWriter")) ||
    (cannedAclFrom(call.headers) ?? "private") !== "private" ||
    call.headers.has("x-varve-mode");
  if ((region ?? DEFAULT_REGION) === DEFAULT_REGION && !asksMore) return created(bucket.name);
  throw new VarveError("BucketAlreadyOwnedByYou", "The bucket exists already, and was left as it is.", {
    details: { BucketName: bucket.name },
  });
}

function created(name: string): Response {
  return new Response(null, { headers: { location: `/${name}` } });
}

/** The steps that turn Object Lock on, if asked. The caller will own the bucket, so only a Deny can forbid them. */
function lockSteps(
  { exchange, caller, headers }: Call,
  made: Pick<Bucket, "name" | "ownership" | "config">,
): Step[] {
  if (!saysTrue(headers, LOCK_HEADER)) return [];
  const bucket = { ...made, id: 0, createdAt: Date.now(), versioning: null };
  authorize(exchange, caller, { action: "s3:PutBucketObjectLockConfiguration", bucket, headers });
  authorize(exchange, caller, { action: "s3:PutBucketVersioning", bucket, headers });
  return store.versioningSteps(bucket.name, { versioning: "Enabled", objectLock: {} });
}

export const createBucket = customOperation("s3:CreateBucket", noLookup, async (call, existing) => {
  const { exchange, caller, runtime, bucketName, headers } = call;
  if (existing && mayUseBucket(exchange, caller, existing)) return createExisting(call, existing);
  const access = { action: "s3:CreateBucket", bucket: bucketName, headers } as const;
  authorize(exchange, caller, access);
  checkBucketName(bucketName);
  const ownership = {
    ...newBucketOwnership(caller, cannedAclFrom(headers)),
    ...modeChangeFrom(call, access),
  };
  const config = await initialConfig(call);
  checkAclFitsControls({ ownership, config });
  const steps = store.createBucketSteps(bucketName, ownership, config);
  const locking = lockSteps(call, { name: bucketName, ownership, config });
  const event = {
    kind: "change",
    action: access.action,
    target: bucketName,
    detail: { ...ownership, ...(locking.length > 0 && { objectLock: true }) },
  } as const;
  await runtime.db.commit([...steps, ...locking, auditStep(exchange, caller, event)]);
  return created(bucketName);
});

export const headBucket = bucketOperation({
  action: "s3:HeadBucket",
  run: (call) =>
    new Response(null, {
      headers: { "x-amz-bucket-region": regionOf(call.bucket), ...ownershipHeaders(call) },
    }),
});

export const getBucketLocation = bucketOperation({
  action: "s3:GetBucketLocation",
  run({ bucket }): Response {
    const region = regionOf(bucket);
    return xmlResponse(textRootElement("LocationConstraint", region === DEFAULT_REGION ? "" : region));
  },
});

export const deleteBucket = bucketOperation({
  action: "s3:DeleteBucket",
  async run({ exchange, caller, runtime, bucket, access }): Promise<Response> {
    await store.deleteBucket(runtime, bucket);
    audit(exchange, caller, { kind: "change", action: access.action, target: bucket.name });
    return new Response(null, { status: 204 });
  },
});

export const listBuckets = customOperation(
  "s3:ListAllMyBuckets",
  (request) => prefetchIfSigned(request, store.bucketsQuery),
  async ({ exchange, caller, runtime, query }, _, prefetched) => {
    authorize(exchange, caller, { action: "s3:ListAllMyBuckets" });
    const prefix = query.get("prefix");
    const region = query.get("bucket-region");
    const after = query.get("continuation-token") ?? "";
    const limit = wholeNumber(query, "max-buckets") || MAX_PAGE_BUCKETS;
    const usable = (prefetched ?? (await runtime.db.read(store.bucketsQuery()))).filter(
      (bucket) =>
        bucket.name > after &&
        bucket.name.startsWith(prefix ?? "") &&
        (!region || regionOf(bucket) === region) &&
        mayUseBucket(exchange, caller, bucket),
    );
    const page = usable.slice(0, limit);
    return xmlResponse(
      rootElement("ListAllMyBucketsResult", {
        Owner: ownerFields(caller),
        Buckets: {
          Bucket: page.map((bucket) => ({
            Name: bucket.name,
            CreationDate: new Date(bucket.createdAt),
            BucketRegion: regionOf(bucket),
          })),
        },
        ContinuationToken: usable.length > limit ? page.at(-1)?.name : undefined,
        Prefix: prefix,
      }),
    );
  },
);
