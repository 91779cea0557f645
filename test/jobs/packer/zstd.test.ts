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

test("a repack finds a reference that was sketched before zstd was seen through", async () => {
  const shelf = await newShelf(server);
  const night = (number: number) => zstd(`night ${number}\n${revised(lines(3000), 9, number).join("")}`);
  const keptWhole = { "x-varve-max-ratio": "0.0001" };
  await shelf.add("db-1.zst", night(1), keptWhole);
  const { content_id: id } = await shelf.add("db-2.zst", night(2), keptWhole);
  await shelf.add("db-3.zst", Buffer.concat([night(2), noise(99)]));
  await shelf.add("db-4.zst", night(3), keptWhole);
  const [{ sketch }] = await server.sql("SELECT sketch FROM profiles WHERE content_id = ?", id);
  const rawBins = Buffer.from(String(sketch), "base64").subarray(0, 256).toString("base64");
  await server.sql("UPDATE profiles SET sketch = ? WHERE content_id = ?", rawBins, id);

  await server.api("POST", "/admin/repack", { bucket: shelf.bucket });
  const status = () => server.api("GET", `/admin/repack?bucket=${shelf.bucket}`);
  await expect.poll(status).toMatchObject({ running: false });
  expect((await shelf.storage("db-2.zst")).dependents).toBe(3);
  await shelf.expectIntact();
});
