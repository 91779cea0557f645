import { expect, test } from "vitest";
import { edited, KiB, noise } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { newShelf, type Shelf } from "./support.ts";

const server = useServer();
const V1 = noise(200 * KiB);

/** Uploads a version whose job looks as if another invocation held it, so that its message is lost. */
async function stalledVersion(shelf: Shelf, key: string, body: Buffer) {
  await server.sql(`CREATE TRIGGER stall AFTER INSERT ON jobs BEGIN
    UPDATE jobs SET lease = 'elsewhere', due_at = 9e15 WHERE content_id = NEW.content_id; END`);
  await shelf.send(key, body);
  await server.sql("DROP TRIGGER stall");
  return (await shelf.storage(key)).content_id;
}

async function expireLease(contentId: string, attempts = 1) {
  await server.sql("UPDATE jobs SET due_at = 0, attempts = ? WHERE content_id = ?", attempts, contentId);
}

test("later versions wait for a held job, and maintenance takes it over once its lease ends", async () => {
  const shelf = await newShelf(server);
  const first = await stalledVersion(shelf, "app-1", V1);
  await shelf.send("app-2", edited(V1, 2));
  await server.maintain();
  expect((await shelf.storage("app-2")).reason).toBe("pending");
  await expireLease(first);
  await server.maintain();
  await shelf.settled();
  expect((await shelf.storage("app-2")).reference?.key).toBe("app-1");
});

test("repeated and stray messages change nothing", async () => {
  const shelf = await newShelf(server);
  const { content_id: finished } = await shelf.add("app-1", V1);
  const waiting = await stalledVersion(shelf, "app-2", edited(V1, 2));
  await expireLease(waiting);
  const queue = await server.worker.miniflare.getQueueProducer("JOBS");
  for (const contentId of [waiting, finished, waiting, "unknown", waiting])
    await queue.send({ job: "pack", contentId });
  expect(await shelf.settled()).toMatchObject({ delta_objects: 1, direct_objects: 1 });
  await shelf.expectIntact();
});

test("a job that keeps being stopped leaves its content whole, and says why", async () => {
  const shelf = await newShelf(server);
  await shelf.add("app-1", V1);
  await expireLease(await stalledVersion(shelf, "app-2", edited(V1, 2)), 8);
  await server.maintain();
  await shelf.settled();
  const { form, reason, explanation } = await shelf.storage("app-2");
  expect([form, reason]).toEqual(["whole", "failed"]);
  expect(explanation).toMatch(/stopped again and again/);
  await shelf.expectIntact();
});

test("a swap that fails is tried again, and leaves no pin behind", async () => {
  const shelf = await newShelf(server);
  const { content_id: reference } = await shelf.add("app-1", V1);
  await server.sql(`CREATE TRIGGER outage BEFORE UPDATE OF blobs ON contents
    BEGIN SELECT RAISE(ABORT, 'overloaded'); END`);
  await shelf.send("app-2", edited(V1, 2));
  await expect.poll(async () => (await shelf.storage("app-2")).explanation).toMatch(/last attempt failed/);
  await shelf.remove("app-1");
  await shelf.expectIntact();
  await server.sql("DROP TRIGGER outage");
  expect((await shelf.settled()).delta_objects).toBe(1);
  expect(await server.sql("SELECT pin_count FROM contents WHERE id = ?", reference)).toEqual([
    { pin_count: 0 },
  ]);
  await shelf.expectIntact();
});

test("a delta that does not rebuild what the client sent is never swapped in", async () => {
  const shelf = await newShelf(server);
  await shelf.add("app-1", V1);
  const id = await stalledVersion(shelf, "app-2", edited(V1, 2));
  await server.sql("UPDATE contents SET sha256 = ? WHERE id = ?", "0".repeat(64), id);
  await expireLease(id, 7);
  await server.maintain();
  await shelf.settled();
  expect((await shelf.storage("app-2")).explanation).toMatch(/does not read back the same/);
  await shelf.expectIntact();
});
