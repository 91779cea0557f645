// A disk that ignores letter case, as on macOS and Windows, is staged: below "folded", every name is lower case.

import { expect, it, vi } from "vitest";
import { useServer } from "../support/server.ts";
import { bucketOn, cliFor, filesIn, folderWith, objectsIn } from "./support.ts";

vi.mock("node:fs/promises", async (original) => {
  const real = await original<typeof import("node:fs/promises")>();
  const fold = (arg: unknown) =>
    typeof arg === "string" ? arg.replace(/\/folded\/.*/, (rest) => rest.toLowerCase()) : arg;
  const calls = ["lstat", "stat", "mkdir", "realpath", "rename", "rm"];
  return {
    ...real,
    ...Object.fromEntries(calls.map((name) => [name, (...args) => real[name](...args.map(fold))])),
  };
});

const server = useServer();
const varve = cliFor(server);

it("mv keeps both of two keys that differ only in case", async () => {
  const [bucket, to] = [
    await bucketOn(server, { "Doc/A": "upper", "doc/a": "lower" }),
    `${folderWith()}/folded`,
  ];
  expect(await varve("mv", "-r", `s3://${bucket}`, to)).toMatchObject({
    code: 1,
    err: expect.stringContaining("letter case"),
  });
  expect(Object.values(await objectsIn(server, bucket)).sort()).toEqual(["lower", "upper"]);
});

it("sync does not replace an up-to-date file with its twin", async () => {
  const [bucket, root] = [
    await bucketOn(server, { A: "upper", a: "lower" }),
    folderWith({ "folded/a": "lower" }),
  ];
  expect([(await varve("sync", `s3://${bucket}`, `${root}/folded`)).code, filesIn(root)]).toEqual([
    1,
    { "folded/a": "lower" },
  ]);
});

it("sync --delete keeps a file whose key was renamed to another case", async () => {
  const [bucket, root] = [
    await bucketOn(server, { README: "new" }),
    folderWith({ "folded/readme": "old", "folded/stale": "s" }),
  ];
  await varve("sync", `s3://${bucket}`, `${root}/folded`, "--delete");
  expect(filesIn(root)).toEqual({ "folded/readme": "new" });
});
