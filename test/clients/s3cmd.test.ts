import { beforeAll, describe, expect, test } from "vitest";
import { sha256 } from "../support/data.ts";
import { ROOT, useServer } from "../support/server.ts";
import { DIGESTS, FORMS, Workspace } from "./workspace.ts";

const server = useServer();

describe.each(FORMS)("s3cmd on %s objects", (form) => {
  const here = new Workspace(server, form);
  const remote = (key = "") => `s3://${here.bucket}/tree/${key}`;
  const s3cmd = (...words: string[]) => here.run("s3cmd", ["--multipart-chunk-size-mb=5", ...words]);

  beforeAll(() => {
    const { host } = new URL(server.url);
    const settings = {
      access_key: ROOT.accessKeyId,
      secret_key: ROOT.secretAccessKey,
      host_base: host,
      host_bucket: host,
    };
    const lines = Object.entries({ ...settings, use_https: "False" }).map(
      ([name, value]) => `${name} = ${value}`,
    );
    here.write(".s3cfg", ["[default]", ...lines].join("\n"));
  });

  test("sync uploads a tree and brings the same bytes back", async () => {
    expect(await here.transfersDuring(() => s3cmd("sync", "source/", remote()))).toContain("UploadPart");
    await here.settle();
    await s3cmd("sync", remote(), "restored/");
    expect(here.digestsIn("restored")).toEqual(DIGESTS);
  });

  test("a second sync transfers nothing", async () => {
    expect(await here.transfersDuring(() => s3cmd("sync", "source/", remote()))).toEqual([]);
  });

  test("info, SigV2 and signed links work", async () => {
    expect(String(await s3cmd("info", remote("v2/app.bin")))).toContain("FULL_CONTROL");
    expect(sha256(await s3cmd("--signature-v2", "get", remote("v2/app.bin"), "-"))).toBe(
      DIGESTS["v2/app.bin"],
    );
    const link = String(await s3cmd("signurl", remote("v2/notes.txt.gz"), "+600")).trim();
    expect(sha256(await (await fetch(link)).bytes())).toBe(DIGESTS["v2/notes.txt.gz"]);
  });
});
