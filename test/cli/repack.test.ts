import { expect, it } from "vitest";
import { hexText, KiB } from "../support/data.ts";
import { useServer } from "../support/server.ts";
import { cliFor } from "./support.ts";

const server = useServer();
const varve = cliFor(server);

it("repacks a bucket, and lets a script wait for that", async () => {
  const bucket = await server.newBucket();
  const repack = (...args: string[]) => varve("admin", "repack", `s3://${bucket}`, ...args);
  const upload = { method: "PUT", body: hexText(200 * KiB), headers: { "x-varve-packing": "off" } };
  await server.fetch(`/${bucket}/dump.sql`, upload);
  expect((await repack("--status")).out).toContain("has not been repacked");
  expect((await repack("--wait", "--include-turned-off")).out).toMatch(
    /Tried 1 object again\. .* 200.* before, and takes 1\d\d/,
  );

  await server.sql(
    "INSERT INTO jobs (content_id, bucket_id, key, max_ratio, created_at, due_at) SELECT 'stuck', bucket_id, '', 1, started_at, 1e15 FROM bucket_repacks",
  );
  expect(JSON.parse((await repack("--status", "--json")).out)).toMatchObject({ running: true, found: 1 });
  expect(await repack("--status", "--wait", "--timeout", "0")).toMatchObject({
    code: 1,
    err: expect.stringContaining("still being repacked"),
  });
  expect((await repack("--timeout", "5")).code).toBe(2);
});
