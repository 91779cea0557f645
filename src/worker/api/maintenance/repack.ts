// Routes for a repack, which has the packer try a bucket's whole objects again. Starting one only records it:
// maintenance finds the objects and queues their jobs.

import * as v from "valibot";
import { RepackRequest, type RepackStatus } from "../../../contract/maintenance.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { auditStep } from "../../access/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Runtime } from "../../core/runtime.ts";
import { bucketQuery } from "../../store/buckets.ts";
import { maxRatioFor } from "../../store/contents.ts";
import type { Bucket } from "../../store/model.ts";
import { beginRepack, repackProgressQuery } from "../../store/pack-queue/bucket-repacks.ts";
import { asAdmin } from "../admin/admin.ts";
import { parseBody, parseQuery } from "../http.ts";
import { requireBucket } from "../storage/bucket-checks.ts";

const BucketName = v.object({ bucket: v.string() });

async function readRepackStatus({ db }: Runtime, { id, name }: Bucket): Promise<RepackStatus> {
  const progress = await db.read(repackProgressQuery(id));
  if (!progress) throw new VarveError("NoSuchBucket", `The bucket ${name} has just been deleted.`);
  const { startedAt, isSearching, queued, remaining } = progress;
  return {
    bucket: name,
    started_at: startedAt === null ? null : isoTime(startedAt),
    running: isSearching || remaining > 0,
    searching: isSearching,
    found: queued,
    done: Math.max(0, queued - remaining),
    compressed_size_before: progress.storedSizeBefore,
    compressed_size: progress.storedSize,
  };
}

export async function getRepack(exchange: Exchange): Promise<RepackStatus> {
  const { bucket: name } = parseQuery(BucketName, exchange);
  const { found } = await asAdmin(exchange, bucketQuery(name));
  return readRepackStatus(exchange.runtime, requireBucket(found, name));
}

export async function startRepack(exchange: Exchange): Promise<RepackStatus> {
  const { runtime } = exchange;
  const { caller, body } = await asAdmin(exchange);
  const { bucket: name, include_turned_off = false } = parseBody(RepackRequest, body);
  const bucket = requireBucket(await runtime.db.read(bucketQuery(name)), name);
  const maxRatio = maxRatioFor(runtime.settings, bucket);
  if (maxRatio === 0) {
    throw new VarveError("InvalidRequest", `Packing is turned off for ${name}. Turn it on first.`);
  }
  const terms = { maxRatio, minSize: runtime.settings.minDeltaBytes, includesTurnedOff: include_turned_off };
  await runtime.db.commit([
    beginRepack(bucket.id, terms),
    auditStep(exchange, caller, {
      kind: "admin",
      action: "storage.repack",
      target: name,
      detail: { include_turned_off },
    }),
  ]);
  runtime.defer("wake maintenance", runtime.queue.send({ job: "maintain" }));
  return readRepackStatus(runtime, bucket);
}
