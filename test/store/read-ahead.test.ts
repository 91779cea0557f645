// In which order the read path calls R2, on a deployment in memory.

import { expect, test, vi } from "vitest";
import { runPackJob } from "../../src/worker/jobs/packer/index.ts";
import { contentFolder } from "../../src/worker/store/blobs/format.ts";
import { BlobRead } from "../../src/worker/store/blobs/read.ts";
import { writeBytes } from "../../src/worker/store/blobs/write.ts";
import { PayloadRead } from "../../src/worker/store/payload.ts";
import { readContent } from "../../src/worker/store/read.ts";
import { forgetAll } from "../../src/worker/store/unpack/memory-cache.ts";
import { objectQuery } from "../../src/worker/store/versions.ts";
import { put } from "../simulation/client.ts";
import { edited, KiB, MiB, noise, sha256 } from "../support/data.ts";
import { BUCKET, memoryDeployment } from "../support/memory/deployment.ts";

const PART_BYTES = 600 * KiB;
const PARTS = Array.from({ length: 8 }, (_, part) => noise(PART_BYTES, part));
const ALL = { offset: 0, length: PARTS.length * PART_BYTES };

async function storedInParts() {
  const { runtime } = await memoryDeployment();
  const write = (part: Buffer) => writeBytes(runtime, contentFolder("id"), { kind: "part" }, part);
  const blobs = (await Promise.all(PARTS.map(write))).map(({ ref }) => ref);
  return { runtime, content: { id: "id", blobs }, get: vi.spyOn(runtime.r2, "get") };
}

const digestOf = async (chunks: AsyncIterable<Uint8Array>) =>
  sha256(Buffer.concat(await Array.fromAsync(chunks)));

test("the next parts are opened while the first streams, and each only once", async () => {
  const { runtime, content, get } = await storedInParts();
  const chunks = new PayloadRead(runtime, content, ALL).chunks();
  const first = (await chunks.next()).value;
  expect(get).toHaveBeenCalledTimes(4);
  expect(sha256(Buffer.concat([first, ...(await Array.fromAsync(chunks))]))).toBe(
    sha256(Buffer.concat(PARTS)),
  );
  expect(get).toHaveBeenCalledTimes(PARTS.length);
});

test("a reader that leaves early leaves no body open", async () => {
  const { runtime, content, get } = await storedInParts();
  const chunks = new PayloadRead(runtime, content, ALL).chunks();
  await chunks.next();
  await chunks.return(undefined);
  expect(get.mock.settledResults.map(({ value }) => value.bodyUsed)).toEqual([true, true, true, true]);
});

test("an early start that fails costs nothing but the wait", async () => {
  const { runtime, content, get } = await storedInParts();
  for (let call = 0; call < 4; call++) get.mockRejectedValueOnce(new Error("get: We encountered a fault."));
  expect(await digestOf(new PayloadRead(runtime, content, ALL).chunks())).toBe(sha256(Buffer.concat(PARTS)));
});

test("reads in turns that outnumber the connections give way to each other, and stay exact", async () => {
  const { runtime, content, get } = await storedInParts();
  const readers = content.blobs.map((blob) =>
    new BlobRead(runtime, contentFolder("id") + blob.id, blob, { offset: 0, length: blob.length }).chunks(),
  );
  const received = PARTS.map((): Uint8Array[] => []);
  for (let frame = 0; frame < 3; frame++) {
    for (const [part, reader] of readers.entries()) received[part].push((await reader.next()).value);
  }
  expect(received.map((frames) => sha256(Buffer.concat(frames)))).toEqual(PARTS.map(sha256));
  expect(get.mock.calls.length).toBeGreaterThan(PARTS.length);
});

test("a read past a list that was cut down fails, and never ends short", async () => {
  const { runtime, content } = await storedInParts();
  const cut = { id: "id", blobs: content.blobs.slice(2, 4), firstOffset: 2 * PART_BYTES };
  const read = (offset: number) =>
    digestOf(new PayloadRead(runtime, cut, { offset, length: PART_BYTES }).chunks());
  expect(await read(3 * PART_BYTES)).toBe(sha256(PARTS[3]));
  for (const offset of [2 * PART_BYTES - 1, 3 * PART_BYTES + 1]) {
    await expect(read(offset)).rejects.toMatchObject({ code: "InternalError" });
  }
});

async function storedAsDelta() {
  const { runtime, d1 } = await memoryDeployment();
  const reference = noise(3 * MiB);
  const body = edited(reference, 1);
  for (const [key, bytes] of Object.entries({ "app-1": reference, "app-2": body })) {
    await put(runtime, { bucket: BUCKET, key }, bytes);
    await runPackJob(runtime, d1.all<{ id: string }>("SELECT content_id AS id FROM jobs")[0].id);
  }
  const stored = (await runtime.db.read(objectQuery(BUCKET, { key: "app-2" })))?.stored;
  if (!stored?.reference) throw new Error("It was not packed.");
  forgetAll();
  return { runtime, body, content: stored.content, reference: stored.reference };
}

test("a delta's reference is asked for before its table has come", async () => {
  const { runtime, body, ...stored } = await storedAsDelta();
  const get = vi.spyOn(runtime.r2, "get");
  expect(await digestOf(readContent(runtime, stored))).toBe(sha256(body));
  expect(get.mock.calls.map(([key]) => key.split("/")[1])).toEqual([stored.reference.id, stored.content.id]);
});

test("a delta that copies from beyond the reference's listed blobs asks for the rest", async () => {
  const { runtime, body, content, reference } = await storedAsDelta();
  const cut = { ...reference, blobs: [], firstOffset: 0 };
  expect(await digestOf(readContent(runtime, { content, reference: cut }))).toBe(sha256(body));
});

test("a short read does not wait for its pages to be written to the cache", async () => {
  const { runtime, body, ...stored } = await storedAsDelta();
  const write = vi.spyOn(runtime.cache, "put").mockReturnValue(new Promise(() => {}));
  const range = { offset: MiB, length: 1000 };
  expect(await digestOf(readContent(runtime, stored, range))).toBe(sha256(body.subarray(MiB, MiB + 1000)));
  await vi.waitFor(() => expect(write).toHaveBeenCalled());
});
