// Compressed contents on a deployment in memory: what a read costs, and what may happen between two slices.

import zlib from "node:zlib";
import * as fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { chunksOf } from "../../src/worker/core/streams.ts";
import { runPackJob } from "../../src/worker/jobs/packer/index.ts";
import { readBlobFront } from "../../src/worker/store/blobs/read.ts";
import {
  decodeFrameLengths,
  encodeFrameLengths,
  isCompressed,
} from "../../src/worker/store/compressed/frames.ts";
import { compressFrom } from "../../src/worker/store/compressed/write.ts";
import { compressPage, decompressPage } from "../../src/worker/store/compressed/zstd.ts";
import { excerptQuery } from "../../src/worker/store/excerpts.ts";
import { forgetAll } from "../../src/worker/store/unpack/memory-cache.ts";
import { download, find, OWNERSHIP, put } from "../simulation/client.ts";
import { edited, hexText, KiB, MiB, noise, sha256 } from "../support/data.ts";
import { BUCKET, memoryDeployment } from "../support/memory/deployment.ts";

vi.mock("../../src/worker/delta/slice-sizes.ts", () => ({ MAX_SEGMENT_WINDOWS: 4, WHOLE_SLICE_WINDOWS: 4 }));

/** Pages that shrink to nothing, to half and not at all, and a last one of a few bytes. */
const MIXED = Buffer.concat([
  hexText(700 * KiB),
  Buffer.alloc(MiB),
  noise(600 * KiB),
  hexText(236 * KiB + 5, 1),
]);

async function deployment() {
  const { runtime, d1 } = await memoryDeployment();
  const send = (key: string, bytes: Uint8Array) => put(runtime, { bucket: BUCKET, key }, bytes);
  const stored = async (key: string) => (await find(runtime, { bucket: BUCKET, key })) ?? expect.fail(key);
  const pack = async (key: string) => runPackJob(runtime, (await stored(key)).content.id);
  const add = (key: string, bytes: Uint8Array) =>
    send(key, bytes)
      .then(() => pack(key))
      .then(() => stored(key));
  /** Runs `work` once, just before the packer writes its second blob. */
  const betweenSlices = (work: () => unknown) => {
    const write = runtime.r2.put.bind(runtime.r2);
    vi.spyOn(runtime.r2, "put")
      .mockImplementationOnce(write)
      .mockImplementationOnce(async (...call) => {
        await work();
        return write(...call);
      });
  };
  return { runtime, d1, send, stored, pack, add, betweenSlices };
}

test("any range comes back exactly, with one call for each blob that it touches", async () => {
  const { runtime, add } = await deployment();
  const stored = await add("mixed", MIXED);
  expect(stored.content.blobs.map(({ covers }) => covers)).toEqual([MiB, MiB, MIXED.length - 2 * MiB]);
  const get = vi.spyOn(runtime.r2, "get");
  const nearEdge = fc
    .tuple(fc.nat(10), fc.integer({ min: -2, max: 4 }))
    .map(([page, off]) => Math.max(0, page * 256 * KiB + off));
  const place = fc.oneof(nearEdge, fc.nat(MIXED.length - 1));
  const property = fc.asyncProperty(place, place, async (a, b) => {
    const [first, last] = [Math.min(a, b), Math.max(a, b)];
    get.mockClear();
    expect(sha256(await download(runtime, stored, first, last + 1 - first))).toBe(
      sha256(MIXED.subarray(first, last + 1)),
    );
    expect(get).toHaveBeenCalledTimes(Math.floor(last / MiB) - Math.floor(first / MiB) + 1);
  });
  await fc.assert(property, { numRuns: 60 });
});

test("a range of a long list is looked up with only its own blobs", async () => {
  const { runtime, add } = await deployment();
  const body = Buffer.alloc(30 * MiB, "a line of a log\n").fill("X", 20 * MiB, 20 * MiB + 7);
  await add("log", body);
  const span = { start: 20 * MiB - 5, end: 20 * MiB + 10 };
  const { stored } = await runtime.db.read(excerptQuery(BUCKET, { key: "log" }, { span, readsBytes: true }));
  expect(stored.content.blobs).toHaveLength(2);
  expect(Buffer.from(await download(runtime, stored, span.start, 15))).toEqual(
    body.subarray(span.start, span.end),
  );
});

test("a compressed reference is asked for before the delta's table has come", async () => {
  const { runtime, add } = await deployment();
  const [first, second] = [hexText(1.5 * MiB), edited(hexText(1.5 * MiB), 1)];
  await add("app-1", first);
  const stored = await add("app-2", second);
  expect(isCompressed(stored.reference)).toBe(true);
  forgetAll();
  const get = vi.spyOn(runtime.r2, "get");
  expect(sha256(await download(runtime, stored))).toBe(sha256(second));
  expect(get.mock.calls[0][0]).toContain(stored.reference.blobs[0].id);
});

test.each([
  ["one too few", (lengths: number[]) => lengths.slice(1)],
  ["shifted", ([first, second, ...rest]: number[]) => [first - 100, second + 100, ...rest]],
])("frame lengths that are wrong in the index are damage: %s", async (_, change) => {
  const { runtime, add } = await deployment();
  const stored = await add("mixed", MIXED);
  const [blob] = stored.content.blobs;
  blob.frames = encodeFrameLengths(change(decodeFrameLengths(blob.frames)));
  await expect(download(runtime, stored, 0, 10)).rejects.toMatchObject({ code: "DataDamaged" });
});

test("a content gains a dependent while it is compressed, and readers of its old form go on", async () => {
  const { runtime, d1, send, stored, pack, add, betweenSlices } = await deployment();
  await send("first", MIXED);
  betweenSlices(() => Promise.reject(new Error("put: We encountered a fault.")));
  await pack("first");
  const early = await add("second", edited(MIXED, 2));
  d1.all("UPDATE jobs SET due_at = 0");
  await pack("first");
  const late = await stored("second");
  expect([early, late].map(({ reference }) => [reference.status, isCompressed(reference)])).toEqual([
    ["pending", false],
    ["nothing-similar", true],
  ]);
  for (const form of [early, late]) {
    forgetAll();
    expect(sha256(await download(runtime, form))).toBe(sha256(edited(MIXED, 2)));
  }
});

test("a twin with packing off that arrives meanwhile stops the compression", async () => {
  const { d1, send, stored, pack, betweenSlices } = await deployment();
  await send("first", MIXED);
  betweenSlices(() => d1.all("UPDATE jobs SET max_ratio = 0"));
  await pack("first");
  expect((await stored("first")).content).toMatchObject({
    status: "turned-off",
    blobs: [{ length: MIXED.length }],
  });
  expect(d1.all("SELECT * FROM garbage")).toHaveLength(2);
});

test("a twin with packing off that arrives before the last slice stops the swap", async () => {
  const { d1, send, stored, pack, betweenSlices } = await deployment();
  await send("first", hexText(1100 * KiB));
  betweenSlices(() => d1.all("UPDATE jobs SET max_ratio = 0"));
  await pack("first");
  expect(isCompressed((await stored("first")).content)).toBe(false);
});

test("a twin with packing off that arrives meanwhile stops a merge into a compressed copy", async () => {
  const { runtime, d1, send, stored, pack, add } = await deployment();
  const text = hexText(100 * KiB);
  await add("first", text);
  await send("second", text);
  const read = runtime.r2.get.bind(runtime.r2);
  vi.spyOn(runtime.r2, "get").mockImplementationOnce((...call) => {
    d1.all("UPDATE jobs SET max_ratio = 0");
    return read(...call);
  });
  await pack("second");
  const { content } = await stored("second");
  expect([content.versionCount, isCompressed(content)]).toEqual([2, false]);
});

test("a compressed blob names the key of the upload whose owner and ACL it carries", async () => {
  const { runtime, d1, send, stored, pack } = await deployment();
  await send("first", hexText(100 * KiB));
  d1.all("UPDATE jobs SET key = 'a copy'");
  await pack("first");
  const { id, blobs } = (await stored("first")).content;
  const { descriptor } = await readBlobFront(runtime, `blobs/${id}/${blobs[0].id}`);
  expect(descriptor).toMatchObject({ kind: "compressed", key: "first", ownership: OWNERSHIP });
});

test("a blob that does not read back the same never replaces the upload", async () => {
  const { runtime, send, stored, pack } = await deployment();
  await send("first", MIXED);
  const compress = zlib.zstdCompressSync;
  const faulty = vi
    .spyOn(zlib, "zstdCompressSync")
    .mockImplementation((page: Buffer, options) => compress(page.with(0, 1), options));
  onTestFinished(() => faulty.mockRestore());
  await pack("first");
  const found = await stored("first");
  expect(found.content.statusDetail).toContain("does not read back the same");
  expect(sha256(await download(runtime, found))).toBe(sha256(MIXED));
});

test("text is compressed thoroughly, with longer matches among hashes, but not far into a content", async () => {
  const rows = Array.from(
    { length: 6000 },
    (_, row) => `${row}\t${hexText(16, row)}\t/notes/${row ** 2 % 977}\tOK\n`,
  );
  const page = Buffer.from(rows.join(""));
  const lengthAt = async (offset: number) => {
    const source = { size: offset + page.length, read: () => chunksOf(page) };
    return (await compressFrom(source, offset, () => {})).length;
  };
  expect(await lengthAt(0)).toBeLessThan(compressPage(page, "thorough").length);
  expect(await lengthAt(64 * MiB)).toBe(compressPage(page, "quick").length);
});

test("a Node without zstd reads the same pages", () => {
  const native = zlib.zstdDecompressSync;
  onTestFinished(() => void Object.assign(zlib, { zstdDecompressSync: native }));
  Object.assign(zlib, { zstdDecompressSync: undefined });
  for (let offset = 0; offset < MIXED.length; offset += 256 * KiB) {
    const page = MIXED.subarray(offset, offset + 256 * KiB);
    expect(sha256(decompressPage(compressPage(page, "thorough"), page.length))).toBe(sha256(page));
  }
});
