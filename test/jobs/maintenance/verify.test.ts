import { expect, test } from "vitest";
import { KiB, noise, sha256 } from "../../support/data.ts";
import { type Credentials, ROOT, useServer } from "../../support/server.ts";
import { blobsOf, expectObjects, flipping, putReleases, tamper } from "../../support/upkeep.ts";

const server = useServer();

async function verify(bucket: string, key: string, credentials: Credentials = ROOT) {
  return (await server.call("POST", `/verify?bucket=${bucket}&key=${key}`, undefined, credentials)).body;
}

async function damageIn(bucket: string) {
  const { damaged } = await server.api("GET", "/admin/damage");
  return damaged.filter((content: { bucket: string }) => content.bucket === bucket);
}

async function scrub() {
  const { began_at } = (await server.api("GET", "/admin/scrub")).last ?? {};
  await server.api("POST", "/admin/scrub");
  const status = () => server.api("GET", "/admin/scrub");
  await expect.poll(async () => (await status()).last?.began_at).not.toBe(began_at);
  return (await status()).last;
}

async function tamperWith(bucket: string, key: string, change: (stored: Uint8Array) => Uint8Array) {
  const [blob = ""] = await blobsOf(server, bucket, key);
  return tamper(server, blob, change);
}

test("whole, packed and empty objects verify", async () => {
  const bucket = await server.newBucket();
  const objects = await putReleases(server, bucket, 2);
  await server.put(bucket, "empty", new Uint8Array());
  for (const [key, bytes] of objects.set("empty", Buffer.alloc(0))) {
    const digest = sha256(bytes);
    expect(await verify(bucket, key)).toMatchObject({
      valid: true,
      expected_sha256: digest,
      actual_sha256: digest,
    });
  }
});

test("whoever may read an object may verify it, and nobody else", async () => {
  const bucket = await server.newBucket();
  for (const key of ["open/file", "closed/file"]) await server.put(bucket, key, key);
  const user = await server.createUser("checker", [
    { effect: "Allow", actions: ["read"], resources: [`${bucket}/open/*`] },
  ]);
  expect((await verify(bucket, "open/file", user)).valid).toBe(true);
  expect((await verify(bucket, "closed/file", user)).error.code).toBe("AccessDenied");
  expect((await verify(bucket, "missing")).error.code).toBe("NoSuchKey");
});

test.each([
  ["a bit of its magic", flipping(0)],
  ["a bit of its seal", flipping(7)],
  ["a bit of its length", flipping(23)],
  ["a bit of its descriptor", flipping(40)],
  ["a bit of its payload", flipping(-100)],
  ["its end", (stored: Uint8Array) => stored.subarray(0, -1)],
  ["all its bytes", () => new Uint8Array()],
])("a blob that has lost %s is marked, until it passes again", async (_, change) => {
  const bucket = await server.newBucket();
  await server.put(bucket, "file", noise(2 * KiB));
  const undo = await tamperWith(bucket, "file", change);
  expect(await verify(bucket, "file")).toMatchObject({
    valid: false,
    message: expect.stringContaining("damaged"),
  });
  expect((await server.stats(bucket)).damaged_contents).toBe(1);
  await undo();
  expect((await verify(bucket, "file")).valid).toBe(true);
  expect((await server.stats(bucket)).damaged_contents).toBe(0);
});

test("sound frames that hold other bytes than were uploaded do not verify", async () => {
  const bucket = await server.newBucket();
  await server.put(bucket, "file", "what is stored");
  await server.sql(
    "UPDATE contents SET sha256 = ? WHERE sha256 = ?",
    sha256("what was sent"),
    sha256("what is stored"),
  );
  expect(await verify(bucket, "file")).toMatchObject({
    valid: false,
    expected_sha256: sha256("what was sent"),
    actual_sha256: sha256("what is stored"),
  });
});

test("a damaged reference is found past warm caches, names its deltas, and heals when uploaded again", async () => {
  const bucket = await server.newBucket();
  const releases = await putReleases(server, bucket, 3);
  await expectObjects(server, bucket, releases);
  await tamperWith(bucket, "app-1", flipping(50 * KiB));

  expect((await verify(bucket, "app-2")).valid).toBe(false);
  const [damaged, ...others] = await damageIn(bucket);
  expect(others).toEqual([]);
  expect(damaged.affected).toEqual([
    { key: "app-1", version_id: "null", through: "content" },
    { key: "app-2", version_id: "null", through: "reference" },
    { key: "app-3", version_id: "null", through: "reference" },
  ]);
  await expect(server.get(bucket, "app-1")).rejects.toMatchObject({ name: "DataDamaged" });

  await server.put(bucket, "any other key", releases.get("app-1") ?? "");
  await server.packed(bucket);
  expect(await damageIn(bucket)).toEqual([]);
  for (const key of releases.keys()) expect((await verify(bucket, key)).valid).toBe(true);
  await expectObjects(server, bucket, releases);
});

test("the scrub finds a damaged delta and a missing blob that nobody has read, and clears what is sound again", async () => {
  const bucket = await server.newBucket();
  await putReleases(server, bucket, 3);
  await server.put(bucket, "small", "a whole object");
  const undo = await tamperWith(bucket, "app-3", flipping(-10));
  await (await server.r2()).delete(await blobsOf(server, bucket, "small"));
  const keys = async () =>
    (await damageIn(bucket)).map(({ affected }: { affected: { key: string }[] }) => affected[0]?.key);

  await scrub();
  expect(await keys()).toEqual(["app-3", "small"]);
  await undo();
  await scrub();
  expect(await keys()).toEqual(["small"]);
});

test("a scrub that is too long for one round goes on until it has seen everything", async () => {
  await server.sql(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 450)
    INSERT INTO contents (id, bucket_id, size, status, stored_size, blobs, pin_count)
    SELECT printf('%028x', i), 0, 0, 'too-small', 0, '[]', 1 FROM n`);
  const [{ total } = {}] = await server.sql("SELECT count(*) AS total FROM contents");
  expect((await scrub()).checked_contents).toBe(total);
});
