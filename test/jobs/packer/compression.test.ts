import { describe, expect, test } from "vitest";
import { edited, hexText, KiB, MiB, noise } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { DurableServer, expectObjects, NO_GRACE, r2Keys, recover, settle } from "../../support/upkeep.ts";
import { newShelf, type Shelf } from "./support.ts";

const server = useServer();
const TEXT = hexText(600 * KiB);
const OFF = { "x-varve-packing": "off" };

test("what compresses is compressed, whole or as a reference, and the stats count that", async () => {
  const shelf = await newShelf(server);
  const first = await shelf.add("dump-1", TEXT);
  expect(first).toMatchObject({ form: "whole", compressed: true, reason: "nothing-similar" });
  expect(first.stored_size).toBeLessThan(0.56 * TEXT.length);
  const second = await shelf.add("dump-2", edited(TEXT, 2));
  expect(second).toMatchObject({ form: "delta", compressed: false });
  const zeros = await shelf.add("wal", Buffer.alloc(16 * MiB));
  expect(zeros.stored_size).toBeLessThan(4 * KiB);
  expect(await shelf.settled()).toMatchObject({
    compressed_size: first.stored_size + second.stored_size + zeros.stored_size,
    direct_objects: 2,
  });
  expect(await server.get(shelf.bucket, "dump-1", "bytes=262140-262150")).toEqual(
    TEXT.subarray(262_140, 262_151),
  );
  await shelf.expectIntact();
});

test.each([
  ["gains nothing", noise(600 * KiB), {}],
  ["gains under an eighth", Buffer.concat([noise(930 * KiB), Buffer.alloc(94 * KiB)]), {}],
  ["gains too few bytes for a write", Buffer.concat([noise(50 * KiB), Buffer.alloc(25 * KiB)]), {}],
  ["has packing turned off", TEXT, OFF],
])("an upload that %s stays as it is", async (_, body, headers) => {
  const shelf = await newShelf(server);
  const { content_id: id, compressed } = await shelf.add("file", body, headers);
  expect(compressed).toBe(false);
  expect(await r2Keys(server, `blobs/${id}/`)).toHaveLength(1);
});

test("an upload with packing off undoes the compression of its twin, which still serves its series", async () => {
  const shelf = await newShelf(server);
  await shelf.add("dump-1", TEXT);
  await shelf.add("dump-2", edited(TEXT, 2));
  expect(await shelf.add("plain", TEXT, OFF)).toMatchObject({ compressed: false, copies: 2 });
  await shelf.add("dump-3", edited(TEXT, 3));
  expect(await shelf.storage("plain")).toMatchObject({ compressed: false, dependents: 2 });
  await shelf.expectIntact();
});

test("a damaged compressed reference is found, and healed by an upload that is compressed in turn", async () => {
  const shelf = await newShelf(server);
  await shelf.add("dump-1", TEXT);
  await shelf.add("dump-2", edited(TEXT, 2));
  await shelf.damage("dump-1");
  await server.api("POST", `/verify?bucket=${shelf.bucket}&key=dump-2`);
  expect((await shelf.storage("dump-1")).damage).toContain("fails its check");
  expect(await shelf.add("again", TEXT)).toMatchObject({ compressed: true, dependents: 1, damage: null });
  await shelf.expectIntact();
});

test("an object with packing off stays untouched when an upload with packing on heals it", async () => {
  const shelf = await newShelf(server);
  await shelf.add("plain", TEXT, OFF);
  await shelf.damage("plain");
  await shelf.add("again", TEXT);
  expect(await shelf.storage("plain")).toMatchObject({ reason: "turned-off", compressed: false, copies: 2 });
  await shelf.expectIntact();
});

test("a delta that is made whole is compressed", async () => {
  const shelf = await newShelf(server);
  await shelf.add("dump-1", TEXT);
  await shelf.add("dump-2", edited(TEXT, 2));
  await shelf.remove("dump-1");
  await settle(server);
  expect(await shelf.storage("dump-2")).toMatchObject({ form: "whole", compressed: true });
  await shelf.expectIntact();
});

test("it survives a new key, and is salvaged with its metadata when all records are lost", async () => {
  const [oldKey, newKey] = ["a1".repeat(32), "b2".repeat(32)];
  const durable = await DurableServer.open({ ...NO_GRACE, VARVE_ENCRYPTION_KEY: oldKey });
  const bucket = await durable.newBucket();
  const objects = new Map([
    ["dump-1", TEXT],
    ["dump-2", edited(TEXT, 2)],
  ]);
  for (const [key, body] of objects) await durable.put(bucket, key, body, { ContentType: "text/x-sql" });
  await durable.packed();
  await durable.restart({ VARVE_ENCRYPTION_KEY: newKey, VARVE_OLD_ENCRYPTION_KEYS: oldKey });
  await expect.poll(() => durable.maintain().then(() => r2Keys(durable))).toHaveLength(2);
  await expectObjects(durable, bucket, objects);

  const records = [...(await r2Keys(durable, "snapshots/")), ...(await r2Keys(durable, "journal/"))];
  await (await durable.r2()).delete(records);
  await durable.loseIndex({ VARVE_ENCRYPTION_KEY: newKey });
  await durable.api("POST", "/admin/recovery", { force: true, salvage: true });
  await recover(durable);
  const keys = (await durable.sql("SELECT key FROM versions ORDER BY key")).map(({ key }) => String(key));
  await expectObjects(
    durable,
    bucket,
    [...objects.values()].map((body, night) => [keys[night], body]),
  );
  expect(await durable.api("GET", `/object?bucket=${bucket}&key=${keys[0]}`)).toMatchObject({
    headers: { "content-type": "text/x-sql" },
    storage: { compressed: true },
  });
});

describe("a bucket's repack", () => {
  const statusOf = ({ bucket }: Shelf) => server.api("GET", `/admin/repack?bucket=${bucket}`);
  const relabel = async (shelf: Shelf, key: string, status: string) =>
    server.sql(
      "UPDATE contents SET status = ?, pack_ratio = NULL WHERE id = ?",
      status,
      (await shelf.storage(key)).content_id,
    );

  async function repacked(shelf: Shelf, more = {}) {
    await server.api("POST", "/admin/repack", { bucket: shelf.bucket, ...more });
    await expect.poll(() => statusOf(shelf), { timeout: 60_000 }).toMatchObject({ running: false });
    await shelf.expectIntact();
    return statusOf(shelf);
  }

  test("takes whole and failed objects as if they arrived again, and no other bucket's", async () => {
    const [shelf, other] = [await newShelf(server), await newShelf(server)];
    for (const night of [1, 2, 3]) await shelf.add(`dump-${night}`, edited(TEXT, night), OFF);
    await other.add("dump", TEXT, OFF);
    await relabel(other, "dump", "failed");
    await relabel(shelf, "dump-1", "nothing-similar");
    await relabel(shelf, "dump-2", "failed");
    expect(await statusOf(shelf)).toMatchObject({ started_at: null, running: false, found: 0 });

    const status = await repacked(shelf);
    expect(status).toMatchObject({
      found: 2,
      done: 2,
      compressed_size: (await shelf.settled()).compressed_size,
    });
    expect(status.compressed_size).toBeLessThan(0.55 * status.compressed_size_before);
    expect(await shelf.storage("dump-1")).toMatchObject({ form: "reference", compressed: true });
    expect(await shelf.storage("dump-3")).toMatchObject({ reason: "turned-off", compressed: false });
    expect((await other.storage("dump")).reason).toBe("failed");

    expect(await repacked(shelf, { include_turned_off: true })).toMatchObject({ found: 1 });
    expect((await shelf.storage("dump-1")).dependents).toBe(2);
  });

  test("gathers a series that was kept apart around its oldest version", async () => {
    const shelf = await newShelf(server);
    const strict = { "x-varve-max-ratio": "0.0001" };
    for (const build of [1, 2, 3, 4])
      await shelf.add(`app-${build}`, edited(noise(100 * KiB), build), strict);
    await repacked(shelf);
    expect((await shelf.storage("app-1")).dependents).toBe(3);
  });

  test("compresses a reference under its dependents, and keeps its reason", async () => {
    const shelf = await newShelf(server);
    await shelf.add("dump-1", TEXT);
    await shelf.add("dump-2", edited(TEXT, 2));
    await shelf.add("plain", TEXT, OFF);
    await relabel(shelf, "dump-1", "nothing-similar");
    await repacked(shelf);
    expect(await shelf.storage("dump-1")).toMatchObject({
      compressed: true,
      dependents: 1,
      reason: "nothing-similar",
    });
  });

  test("spares an upload with packing off that was merged into an older twin", async () => {
    const shelf = await newShelf(server);
    await shelf.add("first", noise(100 * KiB));
    await shelf.add("plain", noise(100 * KiB), OFF);
    expect(await repacked(shelf)).toMatchObject({ found: 0 });
  });

  test("spares an upload with packing off whose job failed", async () => {
    const shelf = await newShelf(server);
    const { content_id: id } = await shelf.add("plain", TEXT, OFF);
    await server.sql("UPDATE contents SET status = 'failed' WHERE id = ?", id);
    expect(await repacked(shelf)).toMatchObject({ found: 0 });
  });

  test("never trades a compressed object for a larger delta", async () => {
    const shelf = await newShelf(server);
    const build = (seed: string) => Buffer.concat([TEXT.subarray(0, 100 * KiB), hexText(100 * KiB, seed)]);
    await shelf.add("app-1", build("one"));
    const { content_id: id } = await shelf.add("app-2", build("two"), { "x-varve-max-ratio": "0.0001" });
    // As if it had compressed far better than its delta does.
    await server.sql("UPDATE contents SET stored_size = stored_size / 4 WHERE id = ?", id);
    await repacked(shelf);
    expect(await shelf.storage("app-2")).toMatchObject({ form: "whole", reason: "poor-ratio" });
  });

  test("is refused while the bucket has packing off", async () => {
    const bucket = await server.newBucket();
    await server.api("PATCH", `/buckets/${bucket}/settings`, { packing: false });
    const { status, body } = await server.call("POST", "/admin/repack", { bucket });
    expect([status, JSON.stringify(body)]).toEqual([400, expect.stringContaining("Turn it on first")]);
  });
});
