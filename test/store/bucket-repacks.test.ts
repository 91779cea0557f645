// How a bucket's repack hands out jobs, on a deployment in memory.

import { expect, test } from "vitest";
import { schedulePacking } from "../../src/worker/jobs/packer/index.ts";
import {
  beginRepack,
  queuePageSteps,
  REPACK_PAGE,
  repackProgressQuery,
} from "../../src/worker/store/pack-queue/bucket-repacks.ts";
import { counting, memoryDeployment } from "../support/memory/deployment.ts";

const TERMS = { maxRatio: 0.5, minSize: 100, includesTurnedOff: false };

/** 2,500 contents that may gain, after 25,000 of another bucket. */
async function begun() {
  const { runtime, d1, bucket } = await memoryDeployment();
  d1.all(`${counting(27_500)} INSERT INTO contents (id, bucket_id, size, status, stored_size, version_count, blobs)
    SELECT printf('%028x', i), ${bucket.id} + (i <= 25000), 1000, 'failed', 1100, 1, '[]' FROM n`);
  await runtime.db.write([beginRepack(bucket.id, TERMS)]);
  return { runtime, d1, bucket, progress: () => runtime.db.read(repackProgressQuery(bucket.id)) };
}

test("it goes a bounded stretch at a time, and asks for rounds until it has found all", async () => {
  const { runtime, progress } = await begun();
  const found: number[] = [];
  while ((await schedulePacking(runtime)).backlog) found.push((await progress()).queued);
  expect(found).toEqual([0, 1000, 2000, 2500]);
  expect(await progress()).toMatchObject({ isSearching: false, remaining: 2500 });
});

test("neither a page that is sent again nor a second start undoes its work", async () => {
  const { runtime, d1, bucket, progress } = await begun();
  await schedulePacking(runtime);
  const steps = queuePageSteps(await runtime.db.read(REPACK_PAGE));
  await runtime.db.write(steps);
  d1.all("UPDATE contents SET status = 'poor-ratio' WHERE status = 'pending'");
  await runtime.db.write([...steps, beginRepack(bucket.id, TERMS)]);
  expect(await progress()).toMatchObject({ queued: 1000 });
  expect(d1.all("SELECT id FROM contents WHERE status = 'pending'")).toEqual([]);
});
