// Routes for a bucket's replication: its progress, retrying failed keys, and comparing a target with the bucket.

import { type BucketReplication, type ComparePage, CompareRequest } from "../../../contract/replication.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { auditStep, authorize } from "../../access/index.ts";
import { openTargetSecret } from "../../access/targets.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Runtime } from "../../core/runtime.ts";
import { comparePage } from "../../jobs/replication/compare.ts";
import { Remote } from "../../jobs/replication/remote.ts";
import { bucketQuery } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";
import { reportQuery, retryFailed } from "../../store/replication/queue.ts";
import { targetsOf } from "../../store/replication/rules.ts";
import { wakeTargets } from "../../store/targets/feeds.ts";
import { targetQuery, targetsQuery } from "../../store/targets/records.ts";
import { asAdmin } from "../admin/admin.ts";
import { type PathParameters, parseBody } from "../http.ts";
import { requireBucket, requireStats, signedInWithBucket } from "./bucket-checks.ts";

async function readReplication({ db }: Runtime, { id, name, config }: Bucket): Promise<BucketReplication> {
  const { counts, failures } = await db.read(reportQuery(id, targetsOf(config)));
  const targets = counts.map((count) => ({
    ...count,
    searching: count.searching === 1,
    failures: failures
      .filter(({ target }) => target === count.target)
      .map(({ key, error, dueAt }) => ({ key, error, retry_at: isoTime(Math.max(dueAt, Date.now())) })),
  }));
  return { bucket: name, targets };
}

export async function getReplication(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<BucketReplication> {
  const { caller, bucket } = await signedInWithBucket(exchange, name);
  authorize(exchange, caller, { action: "s3:GetReplicationConfiguration", bucket });
  // The answer names failed keys, so the caller must be able to list them all.
  requireStats(exchange, caller, bucket);
  return readReplication(exchange.runtime, bucket);
}

export async function retryReplication(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<void> {
  const { runtime } = exchange;
  const { caller, bucket } = await signedInWithBucket(exchange, name);
  authorize(exchange, caller, { action: "s3:PutReplicationConfiguration", bucket });
  const named = targetsOf(bucket.config);
  const ids = (await runtime.db.read(targetsQuery()))
    .filter((one) => named.includes(one.name))
    .map(({ id }) => id);
  await runtime.db.commit([
    ...retryFailed(bucket.id, ids),
    auditStep(exchange, caller, { kind: "change", action: "replication.retry", target: name }),
  ]);
  runtime.defer("wake the targets", wakeTargets(runtime, ids));
}

/** For admins, since it lists the target's bucket, which may hold others' keys. */
export async function compareReplica(
  exchange: Exchange,
  { bucket: name = "" }: PathParameters,
): Promise<ComparePage> {
  const { runtime } = exchange;
  const { found, body } = await asAdmin(exchange, bucketQuery(name));
  const bucket = requireBucket(found, name);
  const { cursor, ...request } = parseBody(CompareRequest, body);
  const isNamed = targetsOf(bucket.config).includes(request.target);
  const target = isNamed ? await runtime.db.read(targetQuery(request.target)) : null;
  if (target?.settings.kind !== "s3") {
    throw new VarveError(
      "InvalidArgument",
      `target: No enabled replication rule of ${name} names ${request.target}.`,
    );
  }
  const remote = new Remote(target.settings, openTargetSecret(runtime.settings, target));
  return comparePage(runtime, remote, {
    ...request,
    bucket,
    cursor: cursor ?? { after: "", offset: 0, seq: 0 },
  });
}
