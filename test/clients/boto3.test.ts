import { spawnSync } from "node:child_process";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";
import { DIGESTS, FORMS, Workspace } from "./workspace.ts";

const server = useServer();

// Debian's boto3 belongs to Debian's Python, which need not be the first on the PATH.
const python = spawnSync("python3", ["-c", "import boto3"]).status === 0 ? "python3" : "/usr/bin/python3";

describe.each(FORMS)("boto3 on %s objects", (form) => {
  const here = new Workspace(server, form);
  const script = path.join(import.meta.dirname, "boto3_client.py");
  const boto3 = async (...words: string[]) =>
    String(await here.run(python, [script, server.url, here.bucket, ...words]));

  test("managed transfers and the paginator keep bytes and metadata", async () => {
    await boto3("upload");
    await here.settle();
    expect(await boto3("download")).toBe("ci\n".repeat(Object.keys(DIGESTS).length));
    expect(here.digestsIn("restored")).toEqual(DIGESTS);
  });

  test.runIf(form === "whole")(
    "a key with a control character is uploaded and copied in parts, and deleted",
    async () => {
      expect(await boto3("round-trip", "odd\x10key")).toBe("gone\n");
    },
  );

  test.each(["v2/app.bin", "odd names/a b+c%20d=é 😀.txt"])(
    "its default presigned URL gives %s",
    async (key) => {
      const response = await fetch((await boto3("presign", key)).trim());
      expect(sha256(await response.bytes())).toBe(DIGESTS[key]);
    },
  );
});
