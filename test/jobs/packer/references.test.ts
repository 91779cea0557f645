import { brotliCompressSync, constants } from "node:zlib";
import { PutBucketVersioningCommand } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { describe, expect, test } from "vitest";
import { gzippedDump, overwritten } from "../../delta/samples.ts";
import { rows } from "../../delta/tokens/support.ts";
import { edited, KiB, MiB, noise, sha256 } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { newShelf } from "./support.ts";

const server = useServer();
const APP = noise(300 * KiB, "app");
const TOOL = noise(200 * KiB, "tool");

describe("a new version", () => {
  test("is stored as a small delta, and stats count every byte of it in R2", async () => {
    const shelf = await newShelf(server);
    expect(await shelf.add("v1.2/app.bin", APP)).toMatchObject({ form: "whole", reason: "nothing-similar" });
    const delta = await shelf.add("v1.3/app.bin", edited(APP, 1));
    expect(delta).toMatchObject({ form: "delta", reference: { key: "v1.2/app.bin" } });
    expect(delta.stored_size).toBeLessThan(KiB);
    const reference = await shelf.storage("v1.2/app.bin");
    expect(reference.form).toBe("reference");
    const { objects } = await (await server.r2()).list({ prefix: `blobs/${delta.content_id}/` });
    expect(objects.map(({ size }) => size)).toContain(delta.stored_size);
    expect((await shelf.settled()).compressed_size).toBe(reference.stored_size + delta.stored_size);
    await shelf.expectIntact();
  });

  test("of a dump that has grown by 100 KiB gets the new rows compressed thoroughly", async () => {
    const shelf = await newShelf(server);
    const before = Buffer.from(rows(6000, 1).join("")).subarray(0, 256 * KiB);
    const added = Buffer.from(rows(3000, 2).join("")).subarray(0, 100 * KiB);
    await shelf.add("dump-1.sql", before);
    const delta = await shelf.add("dump-2.sql", Buffer.concat([before, added]));
    const quick = brotliCompressSync(added, { params: { [constants.BROTLI_PARAM_QUALITY]: 5 } });
    expect(delta.stored_size).toBeLessThan(0.95 * quick.length);
    await shelf.expectIntact();
  });

  test("finds its reference by content when names give no hint", async () => {
    const shelf = await newShelf(server);
    await shelf.add("north/alpha", APP);
    await shelf.add("east/beta", gzippedDump(10_000, 1));
    expect((await shelf.add("south/gamma", edited(APP, 1))).reference?.key).toBe("north/alpha");
    expect((await shelf.add("west/delta", gzippedDump(10_000, 2))).reference?.key).toBe("east/beta");
    await shelf.expectIntact();
  });

  test("packs against the key's earlier version", async () => {
    const shelf = await newShelf(server);
    const versioning = { Bucket: shelf.bucket, VersioningConfiguration: { Status: "Enabled" as const } };
    await server.s3.send(new PutBucketVersioningCommand(versioning));
    for (const build of [1, 2, 3]) await shelf.add("latest", edited(APP, build));
    expect(await shelf.settled()).toMatchObject({ object_count: 3, delta_objects: 2 });
    await shelf.expectIntact();
  });

  test("never takes a reference from another bucket", async () => {
    await (await newShelf(server)).add("app-1", APP);
    expect((await (await newShelf(server)).add("app-2", edited(APP, 1))).reason).toBe("nothing-similar");
  });

  test("that came in parts gets its digest, and packs in several slices", async () => {
    const shelf = await newShelf(server);
    const first = noise(7 * MiB);
    const second = Buffer.concat([noise(3.5 * MiB, "new"), edited(first, 1)]);
    await shelf.add("image-1", first);
    await new Upload({
      client: server.s3,
      params: { Bucket: shelf.bucket, Key: "image-2", Body: second },
    }).done();
    await shelf.settled();
    const info = await server.api("GET", `/object?bucket=${shelf.bucket}&key=image-2`);
    expect(info).toMatchObject({ sha256: sha256(second), storage: { form: "delta" } });
    const blobs = "SELECT json_array_length(blobs) AS count FROM contents WHERE id = ?";
    expect(await server.sql(blobs, info.storage.content_id)).toEqual([{ count: 2 }]);
    expect(sha256(await server.get(shelf.bucket, "image-2"))).toBe(sha256(second));
  });
});

test("two products in one folder get a reference each", async () => {
  const shelf = await newShelf(server);
  for (const build of [1, 3, 5]) {
    await shelf.send(`dist/${build}.bin`, edited(APP, build));
    await shelf.send(`dist/${build + 1}.bin`, edited(TOOL, build));
  }
  expect(await shelf.settled()).toMatchObject({ delta_objects: 4, direct_objects: 2 });
  expect((await shelf.storage("dist/5.bin")).reference?.key).toBe("dist/1.bin");
  expect((await shelf.storage("dist/6.bin")).reference?.key).toBe("dist/2.bin");
});

test.each([
  ["numbered", (build: number) => `v${build}/app.bin`],
  ["unrelated", (build: number) => `${"klmnopqrst"[build]}/app.bin`],
])("ten versions uploaded at once under %s names end as one reference and nine deltas", async (_, keyOf) => {
  const shelf = await newShelf(server);
  await Promise.all(Array.from({ length: 10 }, (_, build) => shelf.send(keyOf(build), edited(APP, build))));
  expect(await shelf.settled()).toMatchObject({ delta_objects: 9, direct_objects: 1, pending_objects: 0 });
  await shelf.expectIntact();
});

test("a drifting series takes new references, and so costs less than with its first", async () => {
  const shelf = await newShelf(server);
  const [builds, step] = [24, 10 * KiB];
  let build = noise(256 * KiB);
  for (let number = 0; number < builds; number++) {
    await shelf.send(`build-${number}`, build);
    build = overwritten(build, number * step, step, `change ${number}`);
  }
  const stats = await shelf.settled();
  const againstFirst = build.length + (step * builds * (builds - 1)) / 2;
  expect(stats.compressed_size).toBeLessThan(0.6 * againstFirst);
  const reasons = await Promise.all(
    [6, 7, 8].map(async (number) => (await shelf.storage(`build-${number}`)).reason),
  );
  expect(reasons).toContain("new-reference");
  await shelf.expectIntact();
});

describe("an object stays whole, and says why,", () => {
  test("when it is small, unlike anything, or its delta passes the max ratio", async () => {
    const shelf = await newShelf(server);
    await shelf.add("app-1", APP);
    expect((await shelf.add("app-2", APP.subarray(0, 60 * KiB))).reason).toBe("too-small");
    expect((await shelf.add("app-3", noise(APP.length, "other"))).reason).toBe("nothing-similar");
    expect((await shelf.add("app-4", overwritten(APP, 0, 200 * KiB, 1))).reason).toBe("poor-ratio");
    const lenient = await shelf.add("app-5", overwritten(APP, 0, 200 * KiB, 2), {
      "x-varve-max-ratio": "0.8",
    });
    expect(lenient.form).toBe("delta");
  });

  test("when its upload or its bucket turns packing off", async () => {
    const shelf = await newShelf(server);
    await shelf.add("app-1", APP);
    expect((await shelf.add("app-2", edited(APP, 2), { "x-varve-packing": "off" })).reason).toBe(
      "turned-off",
    );
    await server.api("PATCH", `/buckets/${shelf.bucket}/settings`, { packing: false });
    expect((await shelf.add("app-3", edited(APP, 3))).reason).toBe("turned-off");
  });
});

test("likeness takes few rows, and they go with their content", async () => {
  const shelf = await newShelf(server);
  const { content_id: id } = await shelf.add("dist/app-1", APP);
  const rowsOf = async () => (await server.sql("SELECT trait FROM likeness WHERE content_id = ?", id)).length;
  expect(await rowsOf()).toBe(10);
  await shelf.add("dist/app-2", edited(APP, 1));
  expect(await rowsOf()).toBe(10);
  await shelf.add("other/name", edited(APP, 2));
  expect(await rowsOf()).toBe(12);
  for (const key of ["dist/app-1", "dist/app-2", "other/name"]) await shelf.remove(key);
  expect(await rowsOf()).toBe(0);
  expect((await shelf.settled()).compressed_size).toBe(0);
});
