// Zips are read back by Python's zipfile, which checks every CRC.

import { execFileSync } from "node:child_process";
import { stat, writeFile } from "node:fs/promises";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { zipChunks, zipLength } from "../../src/console/zip/format.ts";
import { allow, deny } from "../access/support.ts";
import { edited, MiB, noise, sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";
import { button, downloadBy, field, folderWith, sees, useBrowser } from "./browser.ts";

const server = useServer();
const open = useBrowser(server);

const READER = `
import hashlib, json, sys, zipfile
archive = zipfile.ZipFile(sys.argv[1])
print(json.dumps({name: hashlib.sha256(archive.read(name)).hexdigest() for name in archive.namelist()}))`;

function digestsIn(file: string) {
  return JSON.parse(execFileSync("python3", ["-c", READER, file], { encoding: "utf8", maxBuffer: 16 * MiB }));
}

const digestOf = (body: string | Uint8Array) => sha256(Buffer.from(body));

it("saves a folder with exactly its stored bytes, under safe names", async () => {
  const bucket = await server.newBucket();
  const first = noise(3 * MiB, 1);
  const files = {
    "v1.bin": first,
    "v2.bin": edited(first, 2),
    "deep/é 🦆.txt": "text",
    "deep/nothing": "",
    "empty/": "",
  };
  for (const [name, body] of Object.entries(files)) await server.put(bucket, `app/${name}`, body);
  const packed = gzipSync("stays packed");
  await server.put(bucket, "app/page.js", packed, { ContentEncoding: "gzip" });
  await server.put(bucket, "app/../../escape", "out");
  await server.put(bucket, "apple", "not in the folder");
  expect((await server.packed(bucket)).delta_objects).toBe(1);

  const page = await open(`/_/buckets/${bucket}?prefix=app/`);
  const zip = await downloadBy(page, button(page, "Download this folder as a zip"));
  expect(zip.suggestedFilename()).toBe("app.zip");
  const expected = Object.entries({ ...files, "page.js": packed, "__/__/escape": "out" });
  expect(digestsIn(await zip.path())).toEqual(
    Object.fromEntries(expected.map(([name, body]) => [`app/${name}`, digestOf(body)])),
  );
  await sees(page, "Saved app.zip. 1 name had to be changed");

  for (const name of ["deep/", "v1.bin"]) await field(page, `Select ${name}`).check();
  const selection = await downloadBy(page, button(page, "Download zip"));
  expect(Object.keys(digestsIn(await selection.path()))).toEqual(["deep/nothing", "deep/é 🦆.txt", "v1.bin"]);
});

it("fails the download, and names the file, when one cannot be read", async () => {
  const bucket = await server.newBucket();
  for (const key of ["a", "b"]) await server.put(bucket, key, noise(2 * MiB, key));
  const user = await server.createUser("partial", [
    allow("read list", `${bucket}/*`),
    deny("read", `${bucket}/b`),
  ]);
  const page = await open(`/_/buckets/${bucket}`, user);
  const zip = await downloadBy(page, button(page, "Download this folder as a zip"));
  expect(await zip.failure()).not.toBeNull();
  await sees(page, `${bucket}.zip was not saved. b could not be read`);
});

it("starts saving before the last file is read, and fails the download if the page goes", async () => {
  const bucket = await server.newBucket();
  for (const key of ["early", "late"]) await server.put(bucket, key, noise(2 * MiB, key));
  const page = await open(`/_/buckets/${bucket}`);
  await page.route(/\/late$/, () => undefined);
  const zip = await downloadBy(page, button(page, "Download this folder as a zip"));
  page.on("dialog", (dialog) => dialog.accept());
  await page.goto("/_/connect");
  expect(await zip.failure()).not.toBeNull();
});

it("counts past 65,535 entries, and is as long as it said", async () => {
  const entries = Array.from({ length: 66_000 }, (_, index) => ({
    name: `${index}`,
    size: 1,
    modified: new Date(),
  }));
  const file = path.join(await folderWith({}), "many.zip");
  const bytes = Buffer.concat(await Array.fromAsync(zipChunks(entries, () => [Buffer.from("x")])));
  await writeFile(file, bytes);
  expect((await stat(file)).size).toBe(zipLength(entries));
  expect(Object.keys(digestsIn(file))).toHaveLength(entries.length);
  // Python walks the directory whatever the count says. Other readers stop at the count.
  expect(bytes.readBigUInt64LE(bytes.lastIndexOf("PK\x06\x06") + 32)).toBe(66_000n);
});
