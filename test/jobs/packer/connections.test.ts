import { expect, test } from "vitest";
import { edited, hexText, KiB, MiB, noise } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { newShelf } from "./support.ts";

const server = useServer();

// The server's bindings fail the test on a seventh connection.
test("jobs of all kinds that run concurrently share their invocation's six connections", async () => {
  const shelf = await newShelf(server);
  const reference = noise(3 * MiB, "app");
  await shelf.add("app", reference);
  const bodyOf = (file: number) => {
    if (file > 12 && file % 8 === 0) return edited(reference, file);
    return file < 8 ? noise(64 * KiB, file) : hexText(300 * KiB, file);
  };
  await Promise.all(Array.from({ length: 36 }, (_, file) => shelf.send(`file-${file}`, bodyOf(file))));
  expect((await shelf.settled()).delta_objects).toBe(3);
  expect(await server.sql("SELECT status, status_detail FROM contents WHERE status = 'failed'")).toEqual([]);
  await shelf.expectIntact();
});
