import * as fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { gzippedDump } from "../../delta/samples.ts";
import { newShelf, type Shelf } from "../../jobs/packer/support.ts";
import { edited, MiB, noise, sha256 } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { usageOf } from "../../support/strict/control.ts";
import { DurableServer } from "../../support/upkeep.ts";

const server = useServer({ variables: { VARVE_ENCRYPTION_KEY: "ab".repeat(32) } });
/** Larger than the memory cache's own share. */
const IMAGE = noise(16 * MiB);
const OBJECTS = { "image-2": edited(IMAGE, 1), "dump-2.gz": gzippedDump(40_000, 2) };
let shelf: Shelf;

beforeAll(async () => {
  shelf = await newShelf(server);
  const uploads = { "image-1": IMAGE, "dump-1.gz": gzippedDump(40_000, 1), ...OBJECTS };
  for (const [key, body] of Object.entries(uploads)) await shelf.send(key, body);
  expect((await shelf.settled()).delta_objects).toBe(2);
});

async function callsOf({ server, bucket }: Shelf, key: string, range?: string) {
  const response = await server.fetch(`/${bucket}/${key}`, { headers: range ? { range } : {} });
  await response.arrayBuffer();
  return (await usageOf(server, response.headers.get("x-amz-request-id"))).calls;
}

test("a range reads the delta and a page or two, which a later isolate gets from the Cache API", async () => {
  // Without a domain the entries would be named after the port, which changes.
  const restarting = await DurableServer.open({ VARVE_DOMAIN: "s3.example.com" });
  const own = await newShelf(restarting);
  await own.add("image-1", noise(2 * MiB));
  await own.add("image-2", edited(noise(2 * MiB), 1));
  const inNewIsolate = async () => {
    await restarting.restart();
    // An isolate's first request also checks the schema and the journal.
    await restarting.fetch(`/${own.bucket}`, { method: "HEAD" });
    return callsOf(own, "image-2", `bytes=${MiB}-${MiB + 999}`);
  };
  expect(await inNewIsolate()).toMatchObject({ r2: 2, d1: 1 });
  // The cache is written after the answer, so a restart may come too soon.
  await expect.poll(inNewIsolate).toMatchObject({ r2: 1, d1: 1 });
});

test("a download reads its reference in a few long ranges", async () => {
  const { r2, cache } = await callsOf(shelf, "image-2");
  expect(r2 + cache).toBeLessThan(16);
});

test("any range of a delta has the client's bytes, in either view", async () => {
  const object = fc.constantFrom("image-2" as const, "dump-2.gz" as const);
  const property = fc.asyncProperty(object, fc.nat(), fc.nat(MiB), async (key, place, length) => {
    const first = place % OBJECTS[key].length;
    const bytes = await server.get(shelf.bucket, key, `bytes=${first}-${first + length}`);
    expect(sha256(bytes)).toBe(sha256(OBJECTS[key].subarray(first, first + length + 1)));
  });
  await fc.assert(property, { numRuns: 25 });
});

test("KV holds only a large reference's index, for a limited time", async () => {
  const { keys } = await (await server.worker.miniflare.getKVNamespace("KV")).list();
  expect(keys).toMatchObject([
    { name: expect.stringMatching(/^[0-9a-f]{64}$/), expiration: expect.any(Number) },
  ]);
});
