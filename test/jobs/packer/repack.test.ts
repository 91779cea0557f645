import { describe, expect, test } from "vitest";
import { overwritten } from "../../delta/samples.ts";
import { edited, KiB, noise } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { newShelf, type Shelf } from "./support.ts";

const server = useServer();
const BASE = noise(300 * KiB);

async function maintained(shelf: Shelf) {
  await server.maintain();
  const stats = await shelf.settled();
  await shelf.expectIntact();
  return stats;
}

describe("when a reference's own object is gone, maintenance", () => {
  test("makes the newest dependent the reference if that frees space", async () => {
    const shelf = await newShelf(server);
    await shelf.add("app-1", BASE);
    const rewritten = overwritten(BASE, 0, 50 * KiB, 1);
    for (const build of [2, 3, 4]) await shelf.send(`app-${build}`, edited(rewritten, build));
    const before = await shelf.settled();
    await shelf.remove("app-1");
    await shelf.expectIntact();
    const after = await maintained(shelf);
    expect(after.compressed_size).toBeLessThan(before.compressed_size - 140 * KiB);
    expect(await shelf.storage("app-4")).toMatchObject({ form: "reference", dependents: 2 });
    expect((await shelf.add("app-5", edited(rewritten, 5))).reference?.key).toBe("app-4");
  });

  test("makes a lone delta whole, as after an overwrite", async () => {
    const shelf = await newShelf(server);
    await shelf.add("latest", BASE);
    await shelf.add("candidate", overwritten(BASE, 0, 50 * KiB, 1));
    await shelf.add("latest", Buffer.from("withdrawn"));
    expect((await maintained(shelf)).compressed_size).toBeLessThan(BASE.length + 2 * KiB);
    expect((await shelf.storage("candidate")).form).toBe("whole");
  });

  test("leaves it alone while its dependents are closer to it than to each other", async () => {
    const shelf = await newShelf(server);
    await shelf.add("app-0", BASE);
    for (const variant of [1, 2, 3, 4]) {
      await shelf.send(`app-${variant}`, overwritten(BASE, variant * 50 * KiB, 20 * KiB, variant));
    }
    const before = await shelf.settled();
    await shelf.remove("app-0");
    expect(await maintained(shelf)).toMatchObject({
      compressed_size: before.compressed_size,
      delta_objects: 4,
    });

    for (const variant of [1, 2, 3]) await shelf.remove(`app-${variant}`);
    expect((await maintained(shelf)).delta_objects).toBe(0);
  });
});

test("a retired reference loses its dependents even where that costs space", async () => {
  const shelf = await newShelf(server);
  const { content_id: id } = await shelf.add("app-0", BASE);
  for (const variant of [1, 2, 3])
    await shelf.add(`app-${variant}`, overwritten(BASE, variant * 50 * KiB, 20 * KiB, variant));
  await shelf.remove("app-0");
  await server.sql("INSERT INTO retirements (reference_id) VALUES (?)", id);
  expect(await maintained(shelf)).toMatchObject({ delta_objects: 2, direct_objects: 1 });
  expect(await server.sql("SELECT id FROM contents WHERE id = ?", id)).toEqual([]);
});

test("likeness that a recovery lost is learnt again", async () => {
  const shelf = await newShelf(server);
  await shelf.add("app-1", BASE);
  await server.sql("DELETE FROM profiles");
  await server.sql(`INSERT INTO state (name, value) VALUES ('relearn-likeness', '""')`);
  await maintained(shelf);
  expect((await shelf.add("app-2", edited(BASE, 2))).reference?.key).toBe("app-1");
  expect(await server.sql("SELECT value FROM state WHERE name = 'relearn-likeness'")).toEqual([
    { value: "null" },
  ]);
});
