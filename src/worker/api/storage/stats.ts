// Routes for stats and the list of buckets. They read the counters that triggers keep in `usage`, and scan no
// versions.

import * as v from "valibot";
import type { BucketList, Stats, StatsHistory } from "../../../contract/storage.ts";
import { DAY, isoTime } from "../../../shared/time.ts";
import { type Caller, maySeeStats, mayUseBucket } from "../../access/index.ts";
import { combine, mapQuery, type Query, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { bucketIdOf, bucketsQuery } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";
import { objectGrantsQuery } from "../../store/open-objects.ts";
import { type Usage, usageQuery } from "../../store/usage.ts";
import { HISTORY_DAYS, today, usageHistoryQuery } from "../../store/usage-history.ts";
import { signedIn } from "../caller.ts";
import { countParameter, parseQuery } from "../http.ts";
import { requireBucket, requireStats } from "./bucket-checks.ts";
import { bucketExposure } from "./public.ts";

const StatsQuery = v.object({ bucket: v.optional(v.string()) });
const HistoryQuery = v.object({ ...StatsQuery.entries, days: countParameter(90, HISTORY_DAYS) });

interface BucketUsage {
  bucket: Bucket;
  usage: Usage;
}

/** One bucket or all of them, each with its counters. */
function bucketUsagesQuery(name?: string): Query<BucketUsage[]> {
  const both = combine({
    buckets: bucketsQuery(name ? sql`WHERE name = ${name}` : undefined),
    usages: usageQuery(name ? sql`WHERE bucket_id = ${bucketIdOf(name)}` : undefined),
  });
  return mapQuery(both, ({ buckets, usages }) => {
    const usageById = new Map(usages.map((usage) => [usage.bucketId, usage]));
    return buckets.flatMap((bucket) => {
      const usage = usageById.get(bucket.id);
      return usage ? { bucket, usage } : [];
    });
  });
}

/** Reading every bucket can take megabytes, so that is done only after the caller is authenticated. */
async function readBucketUsages(
  exchange: Exchange,
  name?: string,
): Promise<{ caller: Caller; found: BucketUsage[] }> {
  if (name) return signedIn(exchange, bucketUsagesQuery(name));
  const { caller } = await signedIn(exchange);
  return { caller, found: await exchange.runtime.db.read(bucketUsagesQuery()) };
}

/** The usage of the named bucket, or of every bucket whose figures the caller may see. */
async function visibleUsage(exchange: Exchange, name: string | undefined): Promise<Usage[]> {
  const { caller, found } = await readBucketUsages(exchange, name);
  if (name) requireStats(exchange, caller, requireBucket(found[0]?.bucket, name));
  return found.filter(({ bucket }) => maySeeStats(exchange, caller, bucket)).map(({ usage }) => usage);
}

function toStats(bucket: string | undefined, usages: Usage[]): Stats {
  const sum = (counter: keyof Usage): number => usages.reduce((total, usage) => total + usage[counter], 0);
  const saved = sum("totalSize") - sum("storedSize");
  return {
    bucket: bucket || null,
    object_count: sum("objectCount"),
    total_size: sum("totalSize"),
    compressed_size: sum("storedSize"),
    space_saved: saved,
    average_compression_ratio: sum("totalSize") === 0 ? 0 : saved / sum("totalSize"),
    delta_objects: sum("deltaObjects"),
    direct_objects: sum("objectCount") - sum("deltaObjects"),
    pending_objects: sum("pendingObjects"),
    damaged_contents: sum("damagedContents"),
  };
}

export async function getStats(exchange: Exchange): Promise<Stats> {
  const { bucket } = parseQuery(StatsQuery, exchange);
  return toStats(bucket, await visibleUsage(exchange, bucket));
}

export async function getHistory(exchange: Exchange): Promise<StatsHistory> {
  const { bucket, days } = parseQuery(HistoryQuery, exchange);
  const usages = await visibleUsage(exchange, bucket);
  const bucketIds = usages.map(({ bucketId }) => bucketId);
  const past = await exchange.runtime.db.read(usageHistoryQuery(bucketIds, days - 1));
  const now = toStats(bucket, usages);
  const current = {
    day: today(),
    objectCount: now.object_count,
    totalSize: now.total_size,
    storedSize: now.compressed_size,
  };
  return {
    bucket: now.bucket,
    days: [...past, current].map(({ day, objectCount, totalSize, storedSize }) => ({
      day: isoTime(day * DAY).slice(0, 10),
      object_count: objectCount,
      total_size: totalSize,
      compressed_size: storedSize,
    })),
  };
}

export async function listBuckets(exchange: Exchange): Promise<BucketList> {
  const { caller } = await signedIn(exchange);
  const { found, grants } = await exchange.runtime.db.read(
    combine({ found: bucketUsagesQuery(), grants: objectGrantsQuery() }),
  );
  const usable = found.filter(({ bucket }) => mayUseBucket(exchange, caller, bucket));
  return {
    buckets: usable.map(({ bucket, usage }) => {
      const seesAll = maySeeStats(exchange, caller, bucket);
      return {
        name: bucket.name,
        created_at: isoTime(bucket.createdAt),
        owner: bucket.ownership.owner.name,
        versioning: bucket.versioning,
        object_lock: bucket.objectLock !== undefined,
        exposure: bucketExposure(exchange, bucket, seesAll ? grants.get(bucket.id) : []),
        stats: seesAll ? toStats(bucket.name, [usage]) : null,
      };
    }),
  };
}
