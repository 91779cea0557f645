import { expect, test } from "vitest";
import { DIGESTS, Workspace } from "../clients/workspace.ts";
import { sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";

const server = useServer();
const here = new Workspace(server, "packed");

test("duplicity restores a full and an incremental backup without its cache", async () => {
  const target = `boto3+s3://${here.bucket}/files`;
  const duplicity = (cache: string, ...words: string[]) =>
    here.run("duplicity", [
      "--no-encryption",
      "--s3-endpoint-url",
      server.url,
      "--archive-dir",
      cache,
      ...words,
    ]);
  await duplicity("cache", "full", "source", target);
  here.write("source/added", "later");
  await duplicity("cache", "incremental", "source", target);
  await server.packed(here.bucket);
  await duplicity("empty-cache", "restore", target, "restored");
  expect(here.digestsIn("restored")).toEqual({ ...DIGESTS, added: sha256("later") });
});
