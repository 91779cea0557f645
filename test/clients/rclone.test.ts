import { describe, expect, test } from "vitest";
import { ROOT, useServer } from "../support/server.ts";
import { DIGESTS, FORMS, Workspace } from "./workspace.ts";

const server = useServer();

describe.each(FORMS)("rclone on %s objects", (form) => {
  const here = new Workspace(server, form);
  const remote = (folder = "tree") => `varve:${here.bucket}/${folder}`;
  const rclone = (...words: string[]) =>
    here.run("rclone", ["--retries=1", "--low-level-retries=1", "--s3-upload-cutoff=8M", ...words], {
      env: {
        RCLONE_CONFIG_VARVE_TYPE: "s3",
        RCLONE_CONFIG_VARVE_PROVIDER: "Other",
        RCLONE_CONFIG_VARVE_ENDPOINT: server.url,
        RCLONE_CONFIG_VARVE_ACCESS_KEY_ID: ROOT.accessKeyId,
        RCLONE_CONFIG_VARVE_SECRET_ACCESS_KEY: ROOT.secretAccessKey,
      },
    });

  test("sync uploads a tree that check accepts, by hash and by download", async () => {
    expect(await here.transfersDuring(() => rclone("sync", "source", remote()))).toContain("UploadPart");
    await here.settle();
    await rclone("check", "source", remote());
    await rclone("check", "--download", "source", remote());
  });

  test("a second sync transfers nothing, by time and by checksum", async () => {
    expect(await here.transfersDuring(() => rclone("sync", "source", remote()))).toEqual([]);
    expect(await here.transfersDuring(() => rclone("sync", "--checksum", "source", remote()))).toEqual([]);
  });

  test("a move on the server keeps every byte", async () => {
    await rclone("move", remote(), remote("moved"));
    await rclone("sync", remote("moved"), "restored");
    expect(here.digestsIn("restored")).toEqual(DIGESTS);
  });
});
