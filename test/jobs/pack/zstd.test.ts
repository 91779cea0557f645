import { expect, test } from "vitest";
import { lines, revised, zstd } from "../../delta/zstd/support.ts";
import { MiB, noise } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { newShelf } from "./support.ts";

const server = useServer();

test("a zstd file is packed against its like under another name, in slices, and read by range", async () => {
  const shelf = await newShelf(server);
  const monday = lines(40_000);
  const fresh = noise(3 * MiB);
  const tuesday = zstd(Buffer.concat([fresh, Buffer.from(revised(monday, 20).join(""))]));
  await shelf.add("monday.zst", zstd(monday.join("")));
  const storage = await shelf.add("tuesday.zst", tuesday, { "x-varve-max-ratio": "0.9" });
  expect(storage.reference?.key).toBe("monday.zst");
  // The first slice ends within the frame, and the text lies in the second.
  expect(storage.stored_size - fresh.length).toBeLessThan(0.4 * (tuesday.length - fresh.length));
  await shelf.expectIntact();
  const range = { range: "bytes=3600000-3600099" };
  const part = await server.fetch(`/${shelf.bucket}/tuesday.zst`, { headers: range });
  expect(Buffer.from(await part.arrayBuffer())).toEqual(tuesday.subarray(3_600_000, 3_600_100));
});
