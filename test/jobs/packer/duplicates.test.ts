import { describe, expect, test } from "vitest";
import { edited, KiB, noise } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { newShelf } from "./support.ts";

const server = useServer();
const V1 = noise(300 * KiB);
const V2 = edited(V1, 2);

async function twoVersions() {
  const shelf = await newShelf(server);
  await shelf.add("app-1", V1);
  await shelf.add("app-2", V2);
  return shelf;
}

describe("identical bytes", () => {
  test("are stored once, whether small, whole or a delta", async () => {
    const shelf = await twoVersions();
    await shelf.add("note", Buffer.from("hello"));
    const before = await shelf.settled();
    await shelf.send("same note", Buffer.from("hello"));
    await shelf.send("same-1", V1);
    await shelf.send("same-2", V2);
    expect(await shelf.settled()).toMatchObject({ object_count: 6, compressed_size: before.compressed_size });
    await shelf.remove("app-2");
    await shelf.expectIntact();
  });

  test("uploaded at once end as one copy", async () => {
    const shelf = await newShelf(server);
    await Promise.all([..."abcdef"].map((key) => shelf.send(key, V1)));
    await shelf.settled();
    expect((await shelf.storage("a")).copies).toBe(6);
    await shelf.expectIntact();
  });

  test("uploaded with packing off end whole, although a delta held them", async () => {
    const shelf = await twoVersions();
    const storage = await shelf.add("plain", V2, { "x-varve-packing": "off" });
    expect(storage).toMatchObject({ form: "whole", reason: "turned-off", copies: 2 });
    await shelf.expectIntact();
  });
});

describe("uploading the same bytes again", () => {
  test("heals a damaged reference and its deltas, even before anyone noticed", async () => {
    const shelf = await twoVersions();
    await shelf.damage("app-1");
    expect(await shelf.add("again", V1)).toMatchObject({
      form: "reference",
      dependents: 1,
      copies: 2,
      damage: null,
    });
    expect((await shelf.settled()).damaged_contents).toBe(0);
    expect((await shelf.add("app-3", edited(V1, 3))).form).toBe("delta");
    await shelf.expectIntact();
  });

  test("heals a damaged delta", async () => {
    const shelf = await twoVersions();
    await shelf.damage("app-2");
    await expect(server.get(shelf.bucket, "app-2")).rejects.toThrow();
    await expect.poll(async () => (await shelf.storage("app-2")).damage).toMatch(/fails its check/);
    expect((await shelf.storage("app-1")).damage).toBeNull();
    expect(await shelf.add("again", V2)).toMatchObject({ form: "delta", copies: 2, damage: null });
    await shelf.expectIntact();
  });
});

test("a reference that is damaged in R2 gets no new delta, although its pages are cached", async () => {
  const shelf = await twoVersions();
  await shelf.expectIntact();
  await shelf.damage("app-1");
  const v3 = edited(V1, 3);
  expect((await shelf.add("app-3", v3)).form).toBe("whole");
  expect((await shelf.storage("app-1")).damage).toMatch(/fails its check/);
  expect((await shelf.add("app-4", edited(v3, 4))).reference?.key).toBe("app-3");
});
