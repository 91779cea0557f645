// Buckets laid out as DeltaGlider's two tools do, with deltas made by the real xdelta3.

import { execFileSync } from "node:child_process";
import { gunzipSync } from "node:zlib";
import { HeadObjectCommand } from "@aws-sdk/client-s3";
import { expect, it } from "vitest";
import { cliFor, folderWith, keysIn } from "../cli/support.ts";
import { edited, MiB, noise, sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";

const server = useServer();
const varve = cliFor(server);

const PYTHON = ["-9"];
const PROXY = ["-D"];
const BASE = noise(MiB);

function encode(flags: string[], reference: Buffer, file: Buffer) {
  const folder = folderWith({ reference, file });
  return execFileSync("xdelta3", ["-e", "-q", "-c", ...flags, "-s", "reference", "file"], {
    cwd: folder,
    maxBuffer: 64 * MiB,
  });
}

function notesFor(file: Buffer, more = {}) {
  return {
    "dg-tool": "deltaglider/6.1.2",
    "dg-file-sha256": sha256(file),
    "dg-file-size": String(file.length),
    "dg-created-at": "2025-03-01T10:00:00",
    ...more,
  };
}

async function folderIn(bucket: string, prefix: string, reference: Buffer, flags = PYTHON) {
  await server.put(bucket, `${prefix}reference.bin`, reference, { Metadata: notesFor(reference) });
  return (name: string, file: Buffer, Metadata = notesFor(file, { "dg-ref-key": "moved/reference.bin" })) =>
    server.put(bucket, `${prefix}${name}.delta`, encode(flags, reference, file), { Metadata });
}

const gzip = (text: string, level: string) =>
  execFileSync("gzip", ["-n", level], { input: text.repeat(3) + noise(50_000).toString("hex") });

it("imports the logical objects of both tools, and then has nothing left to do", async () => {
  const source = await server.newBucket();
  const files = {
    "app/v1.zip": BASE,
    "app/v2 é.zip": edited(BASE, 2),
    "app/large.zip": Buffer.concat(Array.from({ length: 10 }, (_, seed) => edited(BASE, seed))),
    "app/old-spelling.zip": edited(BASE, 3),
    "app/readme.txt": Buffer.from("plain"),
    "proxy/v2.tar.gz": gzip("two", "-9"),
    "python/v2.tar.gz": gzip("two", "-6"),
  };
  const app = await folderIn(source, "app/", BASE);
  for (const name of ["v1.zip", "v2 é.zip", "large.zip"]) await app(name, files[`app/${name}`]);
  const old = files["app/old-spelling.zip"];
  await app("old-spelling.zip", old, {
    file_sha256: sha256(old),
    file_size: String(old.length),
    ref_key: "app/reference.bin",
  });
  await server.put(source, "app/readme.txt", "plain", {
    Metadata: notesFor(files["app/readme.txt"], { compression: "none" }),
  });
  const fromProxy = notesFor(files["proxy/v2.tar.gz"], {
    "dg-ref-path": "reference.bin",
    "user-build": "42",
    "content-type": "application/gzip",
  });
  await (await folderIn(source, "proxy/", gzip("one", "-9"), PROXY))(
    "v2.tar.gz",
    files["proxy/v2.tar.gz"],
    fromProxy,
  );
  await (await folderIn(source, "python/", gzip("one", "-6")))("v2.tar.gz", files["python/v2.tar.gz"]);
  for (const key of [".deltaglider/stats.json", "_dgp/lease"]) await server.put(source, key, "{}");

  const args = ["migrate", `s3://${source}`, "s3://imported", "-y", "--json", "--wait"];
  expect(await varve(...args)).toMatchObject({ code: 0, err: "" });
  expect(await keysIn(server, "imported")).toEqual(Object.keys(files).sort());
  for (const [key, bytes] of Object.entries(files))
    expect(sha256(await server.get("imported", key)), key).toBe(sha256(bytes));
  const head = (Key: string) => server.s3.send(new HeadObjectCommand({ Bucket: "imported", Key }));
  const { ContentType, Metadata } = await head("proxy/v2.tar.gz");
  expect([ContentType, Metadata, (await head("app/readme.txt")).Metadata]).toEqual([
    "application/gzip",
    { build: "42" },
    {},
  ]);
  expect((await varve(...args)).json()).toMatchObject({ deltaglider: true, done: 0, unchanged: 7 });
  expect((await varve("analyze", `s3://${source}/app`)).out).toMatch(/Objects: +5 .*In DeltaGlider now:/s);
});

it.each([
  ["2025-03-01T10:00:01Z", "plain"],
  ["2025-03-01T10:00:00Z", "delta"],
  ["2025-03-01T09:00:00", "delta"],
])("with a plain twin made at %s, takes the %s", async (time, winner) => {
  const [source, target, forms] = [
    await server.newBucket(),
    await server.newBucket(),
    { plain: Buffer.from("plain"), delta: edited(BASE, 1) },
  ];
  await (await folderIn(source, "", BASE))("app.zip", forms.delta);
  await server.put(source, "app.zip", forms.plain, {
    Metadata: notesFor(forms.plain, { "dg-created-at": time }),
  });
  await varve("migrate", `s3://${source}`, `s3://${target}`, "-y");
  expect([await keysIn(server, target), sha256(await server.get(target, "app.zip"))]).toEqual([
    ["app.zip"],
    sha256(forms[winner]),
  ]);
});

it("lists what it cannot rebuild, and imports none of it", async () => {
  const [source, target, file] = [await server.newBucket(), await server.newBucket(), edited(BASE, 1)];
  const app = await folderIn(source, "app/", BASE);
  await app("good.zip", file);
  await app("mislabelled.zip", file, notesFor(edited(BASE, 2)));
  await app("stripped.zip", file, {});
  await app("encrypted.zip", file, notesFor(file, { "user-dg-encrypted": "aes-256-gcm-v1" }));
  await server.put(source, "app/cut.zip.delta", encode(PYTHON, BASE, file).subarray(0, 60), {
    Metadata: notesFor(file),
  });
  await server.put(source, "orphan/a.zip.delta", encode(PYTHON, BASE, file), { Metadata: notesFor(file) });
  await (await folderIn(source, "replaced/", BASE))("a.zip", file);
  await folderIn(source, "replaced/", noise(MiB, "other"));
  await (await folderIn(source, "gz/", gzip("one", "-9")))("a.tar.gz", gzip("two", "-9"));

  const result = await varve("migrate", `s3://${source}`, `s3://${target}`, "-y", "--json");
  const errors = result
    .json()
    .objects.filter(({ error }) => error)
    .map((step) => [step.target.slice(`s3://${target}/`.length), step.error]);
  expect(Object.fromEntries(errors)).toEqual({
    "app/cut.zip": expect.stringMatching(/does not decode|SHA-256/),
    "app/encrypted.zip": expect.stringContaining("running proxy"),
    "app/mislabelled.zip": expect.stringContaining(`should be ${sha256(edited(BASE, 2))}`),
    "app/stripped.zip": expect.stringContaining("no SHA-256"),
    "gz/a.tar.gz": expect.stringContaining("--recompress"),
    "orphan/a.zip": expect.stringContaining("no reference.bin"),
    "replaced/a.zip": expect.stringContaining("does not decode"),
  });
  expect([result.code, await keysIn(server, target)]).toEqual([1, ["app/good.zip"]]);
});

it("imports a folder's first archive exactly, and a later one's content when asked to recompress", async () => {
  const [source, target] = [await server.newBucket(), await server.newBucket()];
  const [first, later] = [gzip("one", "-1"), gzip("two", "-1")];
  const add = await folderIn(source, "", first);
  await add("v1.tgz", first);
  await add("v2.tgz", later, notesFor(later, { "dg-ref-sha256": sha256(first) }));
  await add("other-reference.tgz", later, notesFor(later, { "dg-ref-sha256": sha256(later) }));
  await add("other-length.tgz", later, notesFor(later, { "dg-delta-size": "99999" }));
  const migrate = (...flags: string[]) =>
    varve("migrate", `s3://${source}`, `s3://${target}`, "-y", ...flags);

  expect((await migrate()).err).toMatch(/v2\.tgz: .*--recompress/);
  expect([await keysIn(server, target), sha256(await server.get(target, "v1.tgz"))]).toEqual([
    ["v1.tgz"],
    sha256(first),
  ]);

  const { out, err } = await migrate("--recompress");
  expect(out).toMatch(/v2\.tgz \(the same content in other compressed bytes\)\n1 object recompressed/);
  expect(err).toMatch(/2 of 3 objects failed/);
  expect(await keysIn(server, target)).toEqual(["v1.tgz", "v2.tgz"]);
  expect(sha256(gunzipSync(await server.get(target, "v2.tgz")))).toBe(sha256(gunzipSync(later)));
  expect((await server.s3.send(new HeadObjectCommand({ Bucket: target, Key: "v2.tgz" }))).Metadata).toEqual({
    "varve-recompressed": "gzip",
    "varve-original-sha256": sha256(later),
  });
  expect((await migrate("--json", "--exclude", "other-*")).json()).toMatchObject({
    done: 0,
    failed: 0,
    unchanged: 2,
  });
});
