import {
  chmodSync,
  existsSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { gzipSync } from "node:zlib";
import { HeadObjectCommand, ListMultipartUploadsCommand } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { describe, expect, it } from "vitest";
import { startProxy, withFlippedByte } from "../client/proxy.ts";
import { edited, KiB, MiB, noise, sha256 } from "../support/data.ts";
import { useServer } from "../support/server.ts";
import { bucketOn, cliFor, environmentFor, filesIn, folderWith, keysIn } from "./support.ts";

const server = useServer();
const varve = cliFor(server);
const TREE = { "a.txt": "a", "b.log": "b", "sub/c +%é.txt": "c", "sub/deep/d.log": "d" };

const bucketWith = (objects) => bucketOn(server, objects);

describe("cp", () => {
  it("copies a file up, across and down, naming it as aws does", async () => {
    const [bucket, from, to] = [await server.newBucket(), folderWith({ "page.html": "hi" }), folderWith()];
    const up = await varve("cp", `${from}/page.html`, `s3://${bucket}/site/`, "--metadata", "a=1,b=x=y");
    expect(up).toMatchObject({
      code: 0,
      out: `upload: ${from}/page.html to s3://${bucket}/site/page.html\n`,
      err: "",
    });
    await varve("cp", `s3://${bucket}/site/page.html`, `s3://${bucket}/other`);
    expect(await server.s3.send(new HeadObjectCommand({ Bucket: bucket, Key: "other" }))).toMatchObject({
      ContentType: "text/html",
      Metadata: { a: "1", b: "x=y" },
    });
    for (const target of [to, `${to}/new/`, `${to}/renamed`])
      await varve("cp", `s3://${bucket}/other`, target);
    expect(filesIn(to)).toEqual({ other: "hi", "new/other": "hi", renamed: "hi" });
  });

  it("streams from standard input to standard output, in parts", async () => {
    const [bucket, bytes] = [await server.newBucket(), noise(11 * MiB)];
    const up = await varve("cp", "-", `s3://${bucket}/dump`, "--part-size", "5MiB", "--no-delta", "--json", {
      stdin: bytes,
    });
    expect(up.json()).toMatchObject({
      done: 1,
      objects: [{ size: bytes.length, etag: expect.stringMatching(/-3$/) }],
    });
    const down = await varve("cp", `s3://${bucket}/dump`, "/dev/stdout");
    expect([down.code, sha256(down.bytes)]).toEqual([0, sha256(bytes)]);
  });

  it("copies folders in every direction, and not their namesakes", async () => {
    const [bucket, to] = [await bucketWith({ "v1-internal/secret": "s", "v1/empty/": "" }), folderWith()];
    await varve("cp", "-r", folderWith(TREE), `s3://${bucket}/v1`);
    await varve("cp", "--recursive", `s3://${bucket}/v1`, `s3://${bucket}/v2/`);
    expect(await varve("cp", "-rq", `s3://${bucket}/v2`, to)).toMatchObject({ code: 0, out: "" });
    expect(filesIn(to)).toEqual(TREE);
  });

  it.each([
    [
      ["--exclude", "*.log"],
      ["a.txt", "sub/c +%é.txt"],
    ],
    [
      ["--include", "*.log"],
      ["b.log", "sub/deep/d.log"],
    ],
    [["--include", "*.log", "--exclude", "sub/*"], ["b.log"]],
    [
      ["--exclude", "*", "--include", "[a-b].???"],
      ["a.txt", "b.log"],
    ],
    [["--exclude", "[!a]*"], ["a.txt"]],
    [["--include", `${"*?".repeat(40)}x`], []],
    [["--dryrun"], []],
  ])("with %j takes %j", async (flags, keys) => {
    const bucket = await server.newBucket();
    expect((await varve("cp", "-r", folderWith(TREE), `s3://${bucket}`, ...flags)).code).toBe(0);
    expect(await keysIn(server, bucket)).toEqual(keys);
  });

  it("prints what was saved, and obeys the packing flags", async () => {
    const [bucket, first] = [await server.newBucket(), noise(200 * KiB)];
    const send = (seed: number, ...args) =>
      varve("cp", "-", `s3://${bucket}/app-${seed}`, "--wait", ...args.slice(0, -1), {
        stdin: edited(first, seed),
        ...args.at(-1),
      });
    const reasonOf = async (result) => (await result).json().objects[0].storage.reason;
    await send(1, {});
    expect((await send(2, {})).out).toMatch(/app-2: 200\.\d KiB stored as .*, 9\d\.\d% saved/);
    expect(await reasonOf(send(3, "--json", "--no-delta", {}))).toBe("turned-off");
    expect(await reasonOf(send(4, "--json", "--max-ratio", "0.0001", {}))).toBe("poor-ratio");
    expect(await reasonOf(send(5, "--json", { environment: { DG_MAX_RATIO: "0.0001" } }))).toBe("poor-ratio");
  });

  it("gives files their real types", async () => {
    const types = {
      "a.WOFF": "font/woff",
      "a.ico": "image/vnd.microsoft.icon",
      "a.avif": "image/avif",
      "a.mp3": "audio/mpeg",
      "a.webmanifest": "application/manifest+json",
      "a.tgz": "application/gzip",
      "a.whl": "application/zip",
      "a.yml": "application/yaml",
      "a.js": "text/javascript",
      "a.js.map": "application/json",
      "a.log": "text/plain",
      "a.war": "application/java-archive",
      zip: "binary/octet-stream",
    };
    const bucket = await server.newBucket();
    await varve("cp", "-r", folderWith(types), `s3://${bucket}`);
    for (const [Key, type] of Object.entries(types))
      expect((await server.s3.send(new HeadObjectCommand({ Bucket: bucket, Key }))).ContentType, Key).toBe(
        type,
      );
  });

  it("takes several sources, each under its own name, and goes on past a missing one", async () => {
    const [bucket, from, to] = [await server.newBucket(), folderWith(TREE), folderWith()];
    const up = await varve("cp", "-r", `${from}/a.txt`, `${from}/typo`, `${from}/sub/`, `s3://${bucket}/x`);
    expect(up).toMatchObject({ code: 1, err: expect.stringContaining("typo does not exist") });
    expect(await keysIn(server, bucket)).toEqual(["x/a.txt", "x/sub/c +%é.txt", "x/sub/deep/d.log"]);
    expect((await varve("cp", "-r", `s3://${bucket}/x/a.txt`, `s3://${bucket}/x/sub/deep`, to)).code).toBe(0);
    expect(filesIn(to)).toEqual({ "a.txt": "a", "deep/d.log": "d" });
  });

  it("copies nothing when two sources have one name", async () => {
    const [bucket, from] = [await server.newBucket(), folderWith({ "a/app": "a", "b/app": "b" })];
    const result = await varve("cp", `${from}/a/app`, `${from}/b/app`, `s3://${bucket}`);
    expect(result).toMatchObject({ code: 2, err: expect.stringContaining("would both become") });
    expect(await keysIn(server, bucket)).toEqual([]);
  });

  it("draws progress on a terminal only", async () => {
    const args = ["cp", `${folderWith({ file: noise(KiB) })}/file`, `s3://${await server.newBucket()}`];
    expect((await varve(...args, { terminal: true })).err).toMatch(/\[#+\] 100% {2}1\.0 KiB of 1\.0 KiB/);
    expect((await varve(...args, "--no-progress", { terminal: true })).err).toBe("");
    expect((await varve(...args)).err).toBe("");
  });

  it("aborts its upload when interrupted", async () => {
    const [bucket, interruption] = [await server.newBucket(), new AbortController()];
    const proxy = await startProxy(server.url, (request, forward) =>
      request.url.includes("partNumber") ? void interruption.abort() : forward(),
    );
    const options = {
      stdin: noise(9 * MiB),
      signal: interruption.signal,
      environment: environmentFor(proxy),
    };
    expect((await varve("cp", "-", `s3://${bucket}/file`, options)).code).toBe(130);
    expect((await server.s3.send(new ListMultipartUploadsCommand({ Bucket: bucket }))).Uploads ?? []).toEqual(
      [],
    );
  });

  it("says why a large upload is refused before its body is read", async () => {
    const result = await varve("cp", "-", "s3://missing/file", { stdin: noise(7 * MiB) });
    expect(result).toMatchObject({ code: 1, err: expect.stringContaining("NoSuchBucket") });
  });

  it.each([
    [["cp", "a", "b"], "must be s3://"],
    [["cp", ".", "s3://bucket/"], "--recursive"],
    [["cp", "s3://bucket/a"], "a source and a target"],
    [["cp", "a", "b", "s3://bucket/key"], "need a folder"],
    [["cp", "a", "-", "s3://bucket/"], "cannot be used with -"],
    [["cp", "s3://bucket/a", "s3://bucket/b", "-"], "cannot be used with -"],
    [["mv", "s3://bucket/a", "-"], "Use cp"],
    [["cp", "-", "s3://bucket/"], "no name"],
    [["cp", "-", "s3://bucket/k", "--max-ratio", "2"], "from 0 to 1"],
    [["cp", "-", "s3://bucket/k", "--part-size", "1MB"], "at least 5 MiB"],
    [["sync", "s3://bucket/a/b", "s3://bucket/a", "--delete"], "within the target"],
    [["rm", "-r", "build"], "objects only"],
    [["rm", "s3://bucket"], "--recursive"],
    [["rm", "s3://bucket/key", "--version-id", ""], "It is empty"],
    [["rm", "s3://bucket/key", "--endpoint-url", ""], "It is empty"],
    [["rm", "s3://bucket/key", "--profile", ""], "It is empty"],
    [["mb", "s3://bucket/key"], "more than a bucket"],
    [["copy"], "unknown command"],
  ])("refuses %j with exit code 2", async (args, message) => {
    expect(await varve(...args)).toMatchObject({ code: 2, out: "", err: expect.stringContaining(message) });
  });
});

describe("a download", () => {
  it.each([KiB, 6 * MiB])(
    "of %i bytes that is damaged on the way leaves the old file, and nothing else",
    async (size) => {
      const [bucket, folder] = [await server.newBucket(), folderWith({ file: "old" })];
      await new Upload({
        client: server.s3,
        params: { Bucket: bucket, Key: "file", Body: noise(size) },
      }).done();
      const proxy = await startProxy(server.url, async (request, forward) => {
        const answer = await forward();
        return request.method === "GET" ? { ...answer, body: withFlippedByte(answer.body) } : answer;
      });
      const result = await varve("cp", `s3://${bucket}/file`, folder, { environment: environmentFor(proxy) });
      expect(result).toMatchObject({ code: 1, err: expect.stringContaining("but should be") });
      expect(filesIn(folder)).toEqual({ file: "old" });
      expect((await varve("cp", `s3://${bucket}/file`, folder)).code).toBe(0);
      expect(sha256(readFileSync(`${folder}/file`))).toBe(sha256(noise(size)));
    },
  );

  it("keeps a stored gzip as it is, and the mode of the file that it replaces", async () => {
    const [bucket, folder, bytes] = [await server.newBucket(), folderWith({ file: "old" }), gzipSync("text")];
    await server.put(bucket, "file", bytes, { ContentEncoding: "gzip" });
    chmodSync(`${folder}/file`, 0o750);
    await varve("cp", `s3://${bucket}/file`, folder);
    expect([readFileSync(`${folder}/file`), statSync(`${folder}/file`).mode & 0o777]).toEqual([bytes, 0o750]);
  });

  it.each([
    ["cp", "-r"],
    ["sync", "--delete"],
  ])("by %s %s touches nothing outside its folder, whatever the keys and links", async (...command) => {
    const keys = [
      "../outside/up",
      "a/../../outside/up",
      "/rooted",
      "linked/through",
      "linked/new/through",
      "pointer",
      "x/y",
      "x//y",
    ];
    const bucket = await bucketWith(Object.fromEntries(keys.map((key) => [key, "new"])));
    const root = folderWith({ "outside/kept": "kept", "target/x/y": "old" });
    symlinkSync(`${root}/outside`, `${root}/target/linked`);
    symlinkSync(`${root}/outside/kept`, `${root}/target/pointer`);
    const result = await varve(...command, `s3://${bucket}`, `${root}/target`, "--json");
    expect([result.code, result.json().failed]).toEqual([1, 5]);
    expect(filesIn(`${root}/outside`)).toEqual({ kept: "kept" });
    expect(filesIn(`${root}/target`)).toMatchObject({ rooted: "new", pointer: "new", "x/y": "new" });
  });
});

describe("sync", () => {
  it("moves nothing the second time, in any direction, whatever the times say", async () => {
    const [bucket, from, to] = [
      await server.newBucket(),
      folderWith({ ...TREE, large: noise(6 * MiB) }),
      folderWith(),
    ];
    const routes = [
      [from, `s3://${bucket}/a`],
      [`s3://${bucket}/a`, `s3://${bucket}/b`],
      [`s3://${bucket}/b`, to],
    ];
    for (const route of routes)
      expect(
        (await varve("sync", ...route, "--json", "--no-delta", "--part-size=5MiB")).json(),
      ).toMatchObject({ done: 5, failed: 0 });
    utimesSync(`${from}/large`, 4e9, 4e9);
    for (const route of routes)
      expect((await varve("sync", ...route, "--json")).json()).toMatchObject({ done: 0, unchanged: 5 });
  });

  it("sees a change that keeps the size and the time, unless told --size-only", async () => {
    const [bucket, from] = [await bucketWith({ file: "old" }), folderWith({ file: "new" })];
    utimesSync(`${from}/file`, 1, 1);
    expect((await varve("sync", from, `s3://${bucket}`, "--size-only")).out).toBe("");
    await varve("sync", from, `s3://${bucket}`);
    expect(String(await server.get(bucket, "file"))).toBe("new");
  });

  it("deletes what is gone, but not what is excluded, and not in a dry run", async () => {
    const [bucket, from, to] = [
      await bucketWith(TREE),
      folderWith({ "a.txt": "a" }),
      folderWith({ stale: "s", "kept.log": "k" }),
    ];
    const args = ["sync", from, `s3://${bucket}`, "--delete", "--exclude", "*.log"];
    expect((await varve(...args, "--dryrun")).out).toBe(`(dryrun) delete: s3://${bucket}/sub/c +%é.txt\n`);
    expect(await keysIn(server, bucket)).toHaveLength(4);
    await varve(...args);
    expect(await keysIn(server, bucket)).toEqual(["a.txt", "b.log", "sub/deep/d.log"]);
    await varve("sync", `s3://${bucket}`, to, "--delete", "--exclude", "*.log");
    expect(filesIn(to)).toEqual({ "a.txt": "a", "kept.log": "k" });
  });

  it("deletes nothing when the source is missing or partly unreadable, and ends a loop of links", async () => {
    const [bucket, from] = [await bucketWith({ file: "kept" }), folderWith()];
    expect((await varve("sync", `${from}/typo`, `s3://${bucket}`, "--delete")).code).toBe(2);
    symlinkSync(`${from}/nowhere`, `${from}/file`);
    expect(await varve("sync", from, `s3://${bucket}`, "--delete")).toMatchObject({
      code: 1,
      err: expect.stringContaining("Nothing was deleted"),
    });
    rmSync(`${from}/file`);
    symlinkSync(from, `${from}/loop`);
    writeFileSync(`${from}/new`, "new");
    expect((await varve("sync", from, `s3://${bucket}`)).code).toBe(0);
    expect(await keysIn(server, bucket)).toEqual(["file", "new"]);
  });

  it("keeps the copies of a folder that it cannot see, whichever names the patterns take", async () => {
    const [bucket, from] = [await bucketWith({ "disk/a.zip": "a", "gone.zip": "g" }), folderWith()];
    symlinkSync(`${from}/unmounted`, `${from}/disk`);
    const result = await varve("sync", from, `s3://${bucket}`, "--delete", "--include", "*.zip");
    expect(result.err).toContain(`skipped ${from}/disk`);
    expect(await keysIn(server, bucket)).toEqual(["disk/a.zip"]);
    expect(await varve("sync", from, `s3://${bucket}`, "--exclude", "disk/*")).toMatchObject({
      code: 0,
      err: "",
    });
  });

  it("does not empty its target for a prefix that does not exist", async () => {
    const [bucket, to] = [await bucketWith({ "app/a.log": "a" }), folderWith({ only: "copy" })];
    for (const prefix of ["ap", "app/a.log"])
      expect((await varve("sync", `s3://${bucket}/${prefix}`, to, "--delete")).code).toBe(2);
    expect(filesIn(to)).toEqual({ only: "copy" });
    await varve("sync", `s3://${bucket}/app`, to, "--delete", "--exclude", "*.log");
    expect(filesIn(to)).toEqual({});
  });

  it("does not delete, under another name, the file that it has just written", async () => {
    const [bucket, to] = [
      await bucketWith({ "latest/app": "new" }),
      folderWith({ "v2/app": "old", stale: "s" }),
    ];
    symlinkSync(`${to}/v2`, `${to}/latest`);
    await varve("sync", `s3://${bucket}`, to, "--delete");
    expect([readFileSync(`${to}/latest/app`, "utf8"), existsSync(`${to}/stale`)]).toEqual(["new", false]);
  });

  it.each([
    ["another document", "<ListAllMyBucketsResult/>"],
    ["a page with no way on", "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>"],
  ])("deletes nothing when the listing is %s", async (_, xml) => {
    const to = folderWith({ only: "copy" });
    const proxy = await startProxy(server.url, () => ({ status: 200, headers: {}, body: Buffer.from(xml) }));
    const { code } = await varve("sync", "s3://bucket", to, "--delete", {
      environment: environmentFor(proxy),
    });
    expect([code, filesIn(to)]).toEqual([1, { only: "copy" }]);
  });

  it("rolls back to an older multipart object of the same size", async () => {
    const bucket = await server.newBucket();
    await new Upload({
      client: server.s3,
      params: { Bucket: bucket, Key: "old/app", Body: Buffer.alloc(5 * MiB + 1) },
    }).done();
    await server.put(bucket, "live/app", Buffer.alloc(5 * MiB + 1, 1));
    await server.packed(bucket);
    const args = ["sync", `s3://${bucket}/old`, `s3://${bucket}/live`, "--json"];
    expect((await varve(...args)).json()).toMatchObject({ done: 1, unchanged: 0 });
  });
});

describe("the other file commands", () => {
  it("ls prints aws's columns, and no control characters", async () => {
    const bucket = await bucketWith({ "dir/a/x": "x", "dir/big": noise(1536), "dir/\x1b[2J": "" });
    const withoutTimes = async (...args: string[]) =>
      (await varve("ls", ...args)).out.replace(/\d{4}-\d\d-\d\d \d\d:\d\d:\d\d/g, "TIME").split("\n");
    expect(await withoutTimes(`s3://${bucket}/dir/`)).toEqual([
      `${" ".repeat(27)}PRE a/`,
      "TIME          0 \\x1b[2J",
      "TIME       1536 big",
      "",
    ]);
    expect(await withoutTimes("-rh", "--summarize", `s3://${bucket}/dir/b`)).toEqual([
      "TIME    1.5 KiB dir/big",
      "",
      "Total Objects: 1",
      "   Total Size: 1.5 KiB",
      "",
    ]);
    expect(await withoutTimes()).toContain(`TIME ${bucket}`);
    expect((await varve("ls", `s3://${bucket}/dir/`, "--json")).json()).toMatchObject({
      prefixes: ["dir/a/"],
      total_size: 1536,
    });
  });

  it("JSON holds no control characters either", async () => {
    const result = await varve("ls", `s3://${await bucketWith({ "\x9b2J": "" })}`, "--json");
    expect([result.out.includes("\x9b"), result.json().objects[0].key]).toEqual([false, "\x9b2J"]);
  });

  it("shows direction characters in lines, errors and JSON", async () => {
    const key = "invoice\u202efdp\u{e0041}.exe";
    const bucket = await bucketWith({ [key]: "" });
    expect((await varve("ls", `s3://${bucket}`)).out).toContain("invoice<U+202E>fdp<U+E0041>.exe");
    expect((await varve("cp", `s3://${bucket}/x${key}`, folderWith())).err).toContain("xinvoice<U+202E>");
    const result = await varve("ls", `s3://${bucket}`, "--json");
    expect([/^[\n -~]*$/.test(result.out), result.json().objects[0].key]).toEqual([true, key]);
  });

  it.each([
    ["rm", "-r"],
    ["rb", "--force"],
    ["sync", "--delete"],
  ])("%s %s removes keys that XML or a URL cannot hold", async (...command) => {
    const bucket = await bucketWith({ "a\x10": "", "b\0": "", "\uffff": "", "..": "", plain: "" });
    const result = await varve(
      ...command,
      ...(command[0] === "sync" ? [folderWith()] : []),
      `s3://${bucket}`,
    );
    expect([result.code, result.out.match(/^delete: /gm)?.length]).toEqual([0, 5]);
    expect((await varve("ls", `s3://${bucket}`)).out).toBe("");
  });

  it("rm and cp say when nothing is there, and whether -r would help", async () => {
    const bucket = await bucketWith({ "folder/child": "c" });
    const quietly = (message: RegExp) => ({ code: 0, out: "", err: expect.stringMatching(message) });
    for (const key of ["folder/", "folder"])
      expect(await varve("rm", `s3://${bucket}/${key}`)).toMatchObject(
        quietly(/^Nothing was deleted.*pass -r/),
      );
    expect(await varve("rm", `s3://${bucket}/typo`)).toMatchObject(quietly(/no object \S+typo\.\n$/));
    expect(await varve("rm", "-r", `s3://${bucket}/folder/child`)).toMatchObject(quietly(/leave out -r/));
    expect(await varve("cp", "-r", `s3://${bucket}/folder/child`, folderWith())).toMatchObject(
      quietly(/leave out -r/),
    );
    expect(await varve("cp", `s3://${bucket}/folder`, folderWith())).toMatchObject({
      code: 1,
      err: expect.stringContaining("Pass -r"),
    });
    expect((await varve("rm", "s3://missing/key")).code).toBe(1);
    expect(await keysIn(server, bucket)).toEqual(["folder/child"]);
  });

  it("rm fails at an endpoint that knows no path at all", async () => {
    const url = await startProxy(server.url, () => ({ status: 404, headers: {}, body: Buffer.from("") }));
    expect((await varve("rm", "s3://bucket/key", { environment: environmentFor(url) })).code).toBe(1);
  });

  it("rm needs no right but to delete", async () => {
    const bucket = await bucketWith({ key: "k" });
    const user = await server.createUser("remover", [
      { effect: "Allow", actions: ["delete"], resources: ["*"] },
    ]);
    await varve("rm", `s3://${bucket}/key`, { environment: environmentFor(server.url, user) });
    expect(await keysIn(server, bucket)).toEqual([]);
  });

  it("rm deletes a key or a folder, and reports what it may not", async () => {
    const bucket = await bucketWith({ ...TREE, "sub-kept": "k" });
    await varve("rm", `s3://${bucket}/a.txt`);
    await varve("rm", "-r", "--dryrun", `s3://${bucket}`);
    const user = await server.createUser("tidier", [
      { effect: "Allow", actions: ["list"], resources: ["*"] },
      { effect: "Allow", actions: ["delete"], resources: ["*.log"] },
    ]);
    const result = await varve("rm", "-r", `s3://${bucket}/sub`, {
      environment: environmentFor(server.url, user),
    });
    expect(result).toMatchObject({
      code: 1,
      out: `delete: s3://${bucket}/sub/deep/d.log\n`,
      err: expect.stringContaining("1 of 2 objects failed"),
    });
    expect(await keysIn(server, bucket)).toEqual(["b.log", "sub-kept", "sub/c +%é.txt"]);
  });

  it("mb, versions and rb --force", async () => {
    expect((await varve("mb", "s3://versioned", "--versioning")).out).toBe("make_bucket: versioned\n");
    for (const stdin of ["one", "two"]) await varve("cp", "-", "s3://versioned/file", { stdin });
    await varve("rm", "s3://versioned/file");
    const { objects } = (await varve("ls", "s3://versioned", "--versions", "--json")).json();
    expect((await varve("cp", "s3://versioned/file", "-", "--version-id", objects[2].version_id)).out).toBe(
      "one",
    );
    await varve("rm", "s3://versioned/file", "--version-id", objects[0].version_id);
    expect((await varve("cp", "s3://versioned/file", "-")).out).toBe("two");
    expect(await varve("rb", "s3://versioned")).toMatchObject({
      code: 1,
      err: expect.stringContaining("BucketNotEmpty"),
    });
    expect((await varve("rb", "s3://versioned", "--force", "--json")).json()).toEqual({
      bucket: "versioned",
      deleted_objects: 2,
    });
  });

  it("presign makes links that write and read", async () => {
    const place = `s3://${await server.newBucket()}/a b+c`;
    await fetch((await varve("presign", place, "--method", "PUT")).out, { method: "PUT", body: "sent" });
    const link = (await varve("presign", place, "--expires-in", "600")).out;
    expect([await (await fetch(link)).text(), new URL(link).searchParams.get("X-Amz-Expires")]).toEqual([
      "sent",
      "600",
    ]);
  });

  it("stats takes DeltaGlider's flags and gives the server's figures", async () => {
    const bucket = await bucketWith({ file: noise(2 * KiB) });
    const flags = ["--sampled", "--detailed", "--refresh", "--no-cache", "--json"];
    expect((await varve("stats", bucket, ...flags)).json()).toEqual(await server.stats(bucket));
    expect((await varve("stats", `s3://${bucket}/`)).out).toMatch(/Original size: +2\.0 KiB/);
    expect(JSON.parse((await varve("stats", "missing", "--json")).err).error.code).toBe("NoSuchBucket");
  });
});
