// How work grows with the size of an object and of a bucket, under production's limits.

import { PutBucketLifecycleConfigurationCommand } from "@aws-sdk/client-s3";
import { BUCKET, type Deployment, withDeployment } from "../support/deployment.ts";
import { peakMemory, withHeapCapped } from "../support/memory.ts";
import { metered, usageOf } from "../support/meter.ts";
import { megabytes, printTable, target } from "../support/report.ts";
import { storeImages } from "./large.ts";

export function huge(): Promise<void> {
  return withHeapCapped(() => withDeployment("metered", measureHuge));
}

async function measureHuge(varve: Deployment): Promise<void> {
  let peak = 0;
  const { mostCalls } = await metered(varve, async () => {
    peak = await peakMemory(varve, () => storeImages(varve, 5 * 1024));
  });
  printTable(
    "Two 5 GiB versions packed and downloaded: the most calls in one invocation",
    ["D1 (limit 1,000)", "Cache (1,000)", "KV (1,000)", "R2 (50,000)", "Peak memory, heap capped"],
    [[mostCalls.d1, mostCalls.cache, mostCalls.kv, mostCalls.r2, megabytes(peak)]],
  );
}

const SEED_KEY = "seed";
const ROWS_PER_INSERT = 10_000;

/** Adds empty objects straight to the index, each with a content of its own, in 100 folders. */
async function fill(varve: Deployment, from: number, to: number): Promise<void> {
  const db = await varve.worker.miniflare.getD1Database("DB");
  const numbers =
    "WITH RECURSIVE numbers (n) AS (SELECT ?1 + 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < ?2)";
  const id = "substr(seed.content_id, 1, 12) || printf('%016x', n)";
  const seed = `numbers, (SELECT * FROM versions WHERE bucket_id = 1 AND key = '${SEED_KEY}' LIMIT 1) AS seed`;
  const statements = [
    `${numbers} INSERT INTO contents (id, bucket_id, size, sha256, status, stored_size, blobs)
     SELECT ${id}, bucket_id, 0, (SELECT sha256 FROM contents WHERE id = content_id), 'too-small', 0, '[]' FROM ${seed}`,
    `${numbers} INSERT INTO versions
       (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes)
     SELECT bucket_id, printf('folder-%02d/file-%07d', n % 100, n), seq, 1, 1, ${id}, 0, etag, modified_at,
       ownership, tags, attributes FROM ${seed}`,
  ];
  // As in a recovery, nothing is logged: a real bucket's changes were shipped while it grew.
  const begin = db.prepare(`INSERT INTO state (name, value) VALUES ('cause', '"recovery"')`);
  const end = db.prepare("DELETE FROM state WHERE name = 'cause'");
  for (let start = from; start < to; start += ROWS_PER_INSERT) {
    const inserts = statements.map((text) => db.prepare(text).bind(start, start + ROWS_PER_INSERT));
    await db.batch([begin, ...inserts, end]);
  }
}

const REQUESTS: [work: string, method: string, route: string][] = [
  ["List 1,000 keys", "GET", `/${BUCKET}?list-type=2`],
  ["List 100 folders", "GET", `/${BUCKET}?list-type=2&delimiter=/`],
  ["List with `max-keys=1` and a delimiter", "GET", `/${BUCKET}?list-type=2&delimiter=/&max-keys=1`],
  ["List 1,000 versions", "GET", `/${BUCKET}?versions`],
  ["HEAD", "HEAD", `/${BUCKET}/folder-42/file-0000042`],
  ["Stats", "GET", `/_/api/stats?bucket=${BUCKET}`],
  ["A maintenance round, with scrub, snapshot and lifecycle due", "POST", "/_/api/admin/maintenance"],
];

async function rowsReadAt(keys: number): Promise<number[]> {
  return withDeployment(
    "metered",
    async (varve) => {
      await varve.upload(SEED_KEY, []);
      await fill(varve, 0, keys);
      const Rules = [{ ID: "old", Status: "Enabled" as const, Filter: {}, Expiration: { Days: 365 } }];
      await varve.s3.send(
        new PutBucketLifecycleConfigurationCommand({ Bucket: BUCKET, LifecycleConfiguration: { Rules } }),
      );
      const counts: number[] = [];
      for (const [, method, route] of REQUESTS) {
        counts.push((await usageOf(varve, await varve.fetch(route, { method }))).rowsRead);
      }
      return counts;
    },
    { VARVE_SCRUB_INTERVAL_DAYS: "30" },
  );
}

export async function scale(): Promise<void> {
  const few = await rowsReadAt(10_000);
  const many = await rowsReadAt(1_000_000);
  printTable(
    "D1 rows read",
    ["Work", "10,000 keys", "1,000,000 keys", "Target"],
    REQUESTS.map(([work], index) => {
      const [small = 0, large = 0] = [few[index], many[index]];
      return [work, small, large, target(work, "within a quarter", large <= 1.25 * small)];
    }),
  );
}
