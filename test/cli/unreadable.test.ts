// Root can read any folder, so the refusal is staged.

import { expect, it, vi } from "vitest";
import { startProxy } from "../client/proxy.ts";
import { environmentFor, folderWith, run } from "./support.ts";

vi.mock("node:fs/promises", async (original) => {
  const real = await original<typeof import("node:fs/promises")>();
  const readdir = (folder: string) =>
    folder.endsWith("locked") ? Promise.reject(new Error("permission denied")) : real.readdir(folder);
  return { ...real, readdir };
});

const LISTING = `<ListBucketResult><IsTruncated>false</IsTruncated>
  <Contents><Key>locked/a.zip</Key><Size>1</Size></Contents></ListBucketResult>`;

it.each([
  [[], 1],
  [["--include", "*.zip"], 1],
  [["--exclude", "locked"], 1],
  [["--exclude", "*", "--include", "locked/a.*"], 1],
  [["--exclude", "locked/*"], 0],
  [["--include", "other/*"], 0],
])(
  "sync --delete %j deletes nothing from a folder that it may not read, and exits with %i",
  async (flags, code) => {
    const methods: unknown[] = [];
    const endpoint = await startProxy("", ({ method }) => {
      methods.push(method);
      return { status: 200, headers: {}, body: Buffer.from(LISTING) };
    });
    const args = ["sync", folderWith({ "locked/a.zip": "a" }), "s3://bucket", "--delete", ...flags];
    const result = await run(args, { environment: environmentFor(endpoint) });
    expect([result.code, result.err.includes("cannot read"), methods]).toEqual([code, code === 1, ["GET"]]);
  },
);
