// Replication to Ceph's gateway, which shares no code with Varve and checks signatures and digests.

import { expect, test } from "vitest";
import { createClient, upload } from "../../src/client/index.ts";
import { cliFor } from "../cli/support.ts";
import { startProxy } from "../client/proxy.ts";
import { addTarget, DELETIONS, ruleTo, Side, s3At } from "../jobs/replication/support.ts";
import { MiB, noise, sha256 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";
import { useCeph } from "./ceph.ts";

const [server, ceph] = [useServer(), useCeph()];

test("objects, parts, tags and deletions reach Ceph, across a stall", async () => {
  const [here, there, Bucket] = [await Side.on(server), s3At(ceph, ceph.credentials), "copy"];
  await there.createBucket({ Bucket });
  const wrong = await addTarget(server, ceph.url, Bucket, { ...ceph.credentials, secretAccessKey: "wrong" });
  expect((await server.api("POST", `/admin/targets/${wrong}/test`)).error).toContain("SignatureDoesNotMatch");

  let stalls = 1;
  const url = await startProxy(ceph.url, (request, forward) =>
    request.url?.includes("partNumber=2") && stalls-- > 0 ? undefined : forward(),
  );
  const target = await addTarget(server, url, Bucket, ceph.credentials);
  expect(await server.api("POST", `/admin/targets/${target}/test`)).toEqual({ ok: true, error: null });
  await here.configure(ruleTo(target, DELETIONS));
  const client = createClient({ endpoint: server.url, credentials: ROOT });
  const large = noise(40 * MiB);
  const described = {
    contentType: "text/plain",
    contentDisposition: 'attachment; filename="a  b"',
    metadata: { author: "Zoë 山田" },
    tags: { "a b": "c+d=é" },
  };
  const keys = ["a b+c%2F&?#=ü😀", "a/../b", "deleted", "retagged", "x//y/"];
  for (const key of keys) await upload(client, { bucket: here.Bucket, key }, key, described);
  await upload(client, { bucket: here.Bucket, key: "large" }, large, described);
  await upload(client, { bucket: here.Bucket, key: "empty" }, "");
  await here.putRaw("raw", { "x-amz-meta-author": "Zoë 山田" });
  await here.drained(target);
  await here.remove("deleted");
  await here.tag("retagged", { state: "released" });
  await here.drained(target);

  expect([stalls, await here.progress()]).toMatchObject([-1, { failures: [] }]);
  const { Body, ContentType } = await there.getObject({ Bucket, Key: "large" });
  expect([ContentType, sha256((await Body?.transformToByteArray()) ?? "")]).toEqual([
    "text/plain",
    sha256(large),
  ]);
  expect((await there.getObjectTagging({ Bucket, Key: "retagged" })).TagSet).toEqual([
    { Key: "state", Value: "released" },
  ]);
  expect((await there.listMultipartUploads({ Bucket })).Uploads).toBeUndefined();
  for (const flags of [[], ["--bytes"]]) {
    const { out } = await cliFor(server)("admin", "replication", "compare", here.Bucket, ...flags);
    expect(out).toBe(`${target}: 7 objects the same, 0 differences.\n`);
  }
});
