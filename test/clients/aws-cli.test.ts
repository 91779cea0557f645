import { describe, expect, test } from "vitest";
import { edited, sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";
import { DIGESTS, FILES, FORMS, Workspace } from "./workspace.ts";

const server = useServer();

describe.each(FORMS)("the AWS CLI on %s objects", (form) => {
  const here = new Workspace(server, form);
  const aws = (words: string[], input?: Buffer) =>
    here.run("aws", ["--endpoint-url", server.url, ...words], { input });
  const remote = (key = "") => `s3://${here.bucket}/${key}`;

  test("sync uploads a tree, in parts where it is large, and ls shows the original sizes", async () => {
    expect(await here.transfersDuring(() => aws(["s3", "sync", "source", remote("tree")]))).toContain(
      "UploadPart",
    );
    await here.settle();
    const listing = String(await aws(["s3", "ls", "--recursive", remote()]));
    for (const [name, bytes] of Object.entries(FILES))
      expect(listing).toContain(` ${bytes.length} tree/${name}\n`);
  });

  test("sync brings the same bytes back", async () => {
    await aws(["s3", "sync", remote("tree"), "restored"]);
    expect(here.digestsIn("restored")).toEqual(DIGESTS);
  });

  test("a second sync transfers nothing, either way", async () => {
    expect(await here.transfersDuring(() => aws(["s3", "sync", "source", remote("tree")]))).toEqual([]);
    expect(await here.transfersDuring(() => aws(["s3", "sync", remote("tree"), "restored"]))).toEqual([]);
  });

  test("cp streams from stdin, copies on the server and streams to stdout", async () => {
    const next = edited(FILES["v2/app.bin"], 3);
    await aws(["s3", "cp", "-", remote("piped")], next);
    await here.settle(3);
    await aws(["s3", "cp", remote("piped"), remote("copied")]);
    expect(sha256(await aws(["s3", "cp", remote("copied"), "-"]))).toBe(sha256(next));
  });

  test("a presigned link downloads without credentials", async () => {
    const link = String(await aws(["s3", "presign", remote("tree/v2/notes.txt.gz")])).trim();
    expect(sha256(await (await fetch(link)).bytes())).toBe(DIGESTS["v2/notes.txt.gz"]);
  });

  test("rb --force removes the objects and the bucket", async () => {
    await aws(["s3", "rb", "--force", remote()]);
    expect((await server.fetch(`/${here.bucket}`, { method: "HEAD" })).status).toBe(404);
  });
});
