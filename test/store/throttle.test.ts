// R2 refuses simultaneous reads of one object, and all downloads of a deltaspace read one reference.

import { GetObjectCommand } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { newShelf, type Shelf } from "../jobs/packer/support.ts";
import { edited, MiB, noise, sha256 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";
import { advanceClock, throttleReads } from "../support/strict/control.ts";

const server = useServer();
/** Larger than the memory cache. Its pieces come in another order in each version, so a read needs several runs. */
const REFERENCE = noise(14 * MiB);
const VERSIONS = [3, 5, 8].map((cut) =>
  edited(Buffer.concat([REFERENCE.subarray(11 * MiB), REFERENCE.subarray(cut * MiB, (cut + 1) * MiB)]), cut),
);
let shelf: Shelf;

beforeAll(async () => {
  shelf = await newShelf(server);
  await shelf.add("image-0", REFERENCE);
  for (const [index, body] of VERSIONS.entries()) await shelf.add(`image-${index + 1}`, body);
  expect((await shelf.settled()).delta_objects).toBe(VERSIONS.length);
});

async function limitReads(reads: number) {
  onTestFinished(async () => void (await throttleReads(server, Number.POSITIVE_INFINITY)));
  await throttleReads(server, reads);
}

/** Waits until R2, which refuses every read, has done so this often. */
async function refusals(count: number) {
  let seen = 0;
  const hasSeenAll = async () => {
    seen += await throttleReads(server, 0);
    return seen >= count;
  };
  await vi.waitUntil(hasSeenAll, { timeout: 60_000 });
}

test("50 simultaneous downloads of one deltaspace all end exact", async () => {
  await limitReads(3);
  const chosen = Array.from({ length: 50 }, (_, download) => download % VERSIONS.length);
  // Like real clients, and for a machine so busy that the wait for memory runs out.
  const client = server.client(ROOT, { maxAttempts: 3 });
  const digests = chosen.map(async (index) => {
    const { Body } = await client.send(
      new GetObjectCommand({ Bucket: shelf.bucket, Key: `image-${index + 1}` }),
    );
    return sha256((await Body?.transformToByteArray()) ?? "");
  });
  expect(await Promise.all(digests)).toEqual(chosen.map((index) => sha256(VERSIONS[index])));
  expect(await throttleReads(server, 3)).toBeGreaterThan(0);
});

test("a download that is refused in mid-response waits, and goes on when R2 relents", async () => {
  const parts = [1, 2, 3, 4, 5, 6, 7, 8].map((part) => noise(5 * MiB, part));
  const params = { Bucket: shelf.bucket, Key: "parts", Body: Buffer.concat(parts) };
  await new Upload({ client: server.s3, params, partSize: 5 * MiB }).done();
  await shelf.settled();

  const response = await server.fetch(`/${shelf.bucket}/parts`);
  await limitReads(0);
  const body = response.bytes();
  // More than the early starts and the quick repeats of a passing error would make.
  await refusals(7);
  await throttleReads(server, Number.POSITIVE_INFINITY);
  expect(sha256(await body)).toBe(sha256(params.Body));
});

test("throttling that lasts gives SlowDown and marks no damage", async () => {
  await limitReads(0);
  const answer = server.fetch(`/${shelf.bucket}/image-0`);
  await refusals(3);
  await advanceClock(server, 30_000);
  const response = await answer;
  expect([response.status, await response.text()]).toEqual([503, expect.stringContaining("<Code>SlowDown<")]);
  expect((await shelf.storage("image-0")).damage).toBeNull();
});
