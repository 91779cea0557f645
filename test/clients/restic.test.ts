import { ListObjectsV2Command } from "@aws-sdk/client-s3";
import { describe, expect, test } from "vitest";
import { useServer } from "../support/server.ts";
import { DIGESTS, FORMS, Workspace } from "./workspace.ts";

const server = useServer();

describe.each(FORMS)("restic on %s objects", (form) => {
  const here = new Workspace(server, form);
  const restic = (...words: string[]) =>
    here.run("restic", ["--no-cache", "-r", `s3:${server.url}/${here.bucket}/repository`, ...words], {
      env: { RESTIC_PASSWORD: "password for tests" },
    });

  /**
   * restic encrypts, so its files resemble nothing and would never be packed. Here each file of a second
   * repository is stored after a near copy, which makes it a delta.
   */
  async function mirrorBehindNearCopies() {
    const { Contents = [] } = await server.s3.send(new ListObjectsV2Command({ Bucket: here.bucket }));
    const bucket = await server.newBucket();
    await server.api("PATCH", `/buckets/${bucket}/settings`, { packing: form === "packed" });
    for (const { Key = "" } of Contents) {
      const bytes = await server.get(here.bucket, Key);
      await server.put(bucket, `near/${Key}`, Buffer.concat([bytes, Buffer.from("tail")]));
      await server.packed(bucket);
      await server.put(bucket, Key, bytes);
    }
    here.bucket = bucket;
  }

  test("a backup passes check --read-data and restores", async () => {
    await restic("init");
    await restic("backup", "source");
    await mirrorBehindNearCopies();
    await here.settle(1);
    expect(String(await restic("check", "--read-data"))).toContain("no errors were found");
    await restic("restore", "latest", "--target", "restored");
    expect(here.digestsIn("restored/source")).toEqual(DIGESTS);
  });

  test("a second backup adds no file, and prune leaves a sound repository", async () => {
    const output = String(await restic("backup", "--json", "source")).trim();
    expect(JSON.parse(output.split("\n").at(-1) ?? "")).toMatchObject({ files_new: 0, data_blobs: 0 });
    await restic("forget", "--keep-last=1", "--prune");
    expect(String(await restic("check", "--read-data"))).toContain("no errors were found");
  });
});
