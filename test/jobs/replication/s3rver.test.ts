// Replication to s3rver, which shares no code with Varve. It drops an upload's tags, and cannot abort an upload.

import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import S3rver from "@20minutes/s3rver";
import { expect, onTestFinished, test } from "vitest";
import { cliFor } from "../../cli/support.ts";
import { s3Error, startProxy } from "../../client/proxy.ts";
import { MiB, noise, sha256 } from "../../support/data.ts";
import { useServer } from "../../support/server.ts";
import { addTarget, DELETIONS, ruleTo, Side, s3At } from "./support.ts";

const server = useServer();
const KEY = { accessKeyId: "S3RVER", secretAccessKey: "S3RVER" };
const Bucket = "copy";

async function startS3rver() {
  const directory = await mkdtemp(path.join(tmpdir(), "varve-s3rver-"));
  const settings = { address: "127.0.0.1", port: 0, silent: true, vhostBuckets: false };
  const s3rver = new S3rver({ ...settings, directory, configureBuckets: [{ name: Bucket }] });
  const { port } = await s3rver.run();
  onTestFinished(() => s3rver.close().finally(() => rm(directory, { recursive: true, force: true })));
  return `http://127.0.0.1:${port}`;
}

test("objects, parts, tags and deletions reach s3rver, across a failure", async () => {
  const direct = await startS3rver();
  const [here, there] = [await Side.on(server), s3At({ url: direct }, KEY)];
  let failures = 1;
  const url = await startProxy(direct, (request, forward) =>
    request.url?.includes("partNumber=2") && failures-- > 0 ? s3Error(503, "SlowDown") : forward(),
  );
  const target = await addTarget(server, url, Bucket, KEY);
  expect(await server.api("POST", `/admin/targets/${target}/test`)).toEqual({ ok: true, error: null });
  await here.configure(ruleTo(target, DELETIONS));
  const large = noise(16 * MiB + 5);
  const described = { ContentType: "text/plain", Metadata: { build: "7" }, Tagging: "a=b" };
  for (const key of ["a b+ü", "deleted", "dir/tagged", "untagged"]) await here.put(key, key, described);
  await here.put("empty", new Uint8Array());
  await here.put("large", large, described);
  await here.drained(target);
  await here.remove("deleted");
  await here.s3.deleteObjectTagging({ Bucket: here.Bucket, Key: "untagged" });
  await here.drained(target);

  expect([failures, await here.progress()]).toMatchObject([-1, { failures: [] }]);
  const { Body, Metadata } = await there.getObject({ Bucket, Key: "large" });
  expect([Metadata, sha256((await Body?.transformToByteArray()) ?? "")]).toEqual([
    { build: "7" },
    sha256(large),
  ]);
  expect((await there.getObjectTagging({ Bucket, Key: "dir/tagged" })).TagSet).toEqual([
    { Key: "a", Value: "b" },
  ]);
  for (const flags of [[], ["--bytes"]]) {
    const { out } = await cliFor(server)("admin", "replication", "compare", here.Bucket, ...flags);
    expect(out).toBe(`${target}: 5 objects the same, 0 differences.\n`);
  }
});
