// `varve rescue` on the golden stores, sound and damaged.

import {
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import path from "node:path";
import { describe, expect, it } from "vitest";
import { type GoldenObject, STORES } from "../../fixtures/stores.ts";
import { sha256 } from "../../support/data.ts";
import { folderWith, run } from "../support.ts";
import { copyOfFixture, digestsIn, FIXTURES, flipLastByte, rescue } from "./support.ts";

const KEY = STORES.encrypted.VARVE_ENCRYPTION_KEY;

function golden(store: string, ...except: string[]) {
  const objects: GoldenObject[] = JSON.parse(
    readFileSync(path.join(FIXTURES, store, "objects.json"), "utf8"),
  );
  const kept = objects.filter(({ key }) => !except.includes(key));
  return Object.fromEntries(kept.map((object) => [`golden/${object.key}`, object.sha256]));
}

/** Oldest first, which for blobs is the order of objects.json without `empty`. */
function keysBelow(source: string, prefix: string) {
  return Object.keys(digestsIn(source))
    .filter((key) => key.startsWith(prefix))
    .sort();
}

describe.each(["v1/plain", "v1/encrypted", "v2/plain", "v2/encrypted", "v3/plain", "v3/encrypted"])(
  "%s",
  (store) => {
    const environment = STORES[path.basename(store)];

    it("is written out whole, is not changed, and is skipped the second time", async () => {
      const source = copyOfFixture(store);
      const before = digestsIn(source);
      const first = await rescue(source, [], { environment });
      expect(first).toMatchObject({ code: 0, err: "", exact: !store.startsWith("v1"), problems: [] });
      expect(first.files).toEqual(golden(store));
      expect(digestsIn(source)).toEqual(before);

      rmSync(path.join(first.target, "golden/raw-2.bin"));
      const second = await rescue(source, [], { environment, target: first.target });
      expect(second.objects.filter(({ status }) => status !== "skipped")).toMatchObject([
        { key: "raw-2.bin" },
      ]);
      expect([second.code, second.files]).toEqual([0, golden(store)]);
    });

    it("gives what its blobs alone can tell", async () => {
      const source = copyOfFixture(store);
      for (const folder of ["snapshots", "journal"])
        rmSync(path.join(source, folder), { recursive: true, force: true });
      const { code, files, problems } = await rescue(source, [], { environment });
      expect(files).toMatchObject(golden(store, "empty", "parts"));
      const aside = Object.keys(files).find((name) => name.startsWith("golden/parts.recovered-"));
      expect(files[aside]).toBe(golden(store)["golden/parts"]);
      expect([code, problems]).toMatchObject([1, [{ kind: "unexplained" }]]);
    });
  },
);

describe("damage", () => {
  it.each([
    ["flipped", flipLastByte, "fails its check"],
    ["cut short", (file: string) => truncateSync(file, 40), "has the wrong size"],
    ["missing", (file: string) => rmSync(file), "is missing"],
  ])("to a reference (%s) costs it and its delta, and leaves no part of them", async (_, harm, fault) => {
    const source = copyOfFixture("v2/plain");
    const reference = keysBelow(source, "blobs/")[2];
    harm(path.join(source, reference));
    const { code, err, files } = await rescue(source);
    expect([code, files]).toEqual([1, golden("v2/plain", "raw-1.bin", "raw-2.bin")]);
    for (const key of ["raw-1.bin", "raw-2.bin"])
      expect(err).toContain(`s3://golden/${key}: Stored data is damaged: ${reference} ${fault}`);
    expect((await run(["rescue", source, "--check"])).code).toBe(1);
    expect((await run(["rescue", source])).code).toBe(harm === flipLastByte ? 0 : 1);
  });

  it.each([-1, -3])("to the newest snapshot is reported, and the older one serves (%i)", async (place) => {
    const source = copyOfFixture("v2/plain");
    const part = keysBelow(source, "snapshots/").at(place);
    flipLastByte(path.join(source, part));
    const { code, exact, err, files } = await rescue(source);
    expect([code, exact, files]).toEqual([1, true, golden("v2/plain")]);
    expect(err).toContain(part);
  });

  it.each([
    ["a piece", (source: string) => flipLastByte(path.join(source, keysBelow(source, "journal/").at(-1)))],
    ["all of it", (source: string) => rmSync(path.join(source, "journal"), { recursive: true })],
  ])("to the journal (%s) is reported, and its keys keep their earlier state", async (_, harm) => {
    const source = copyOfFixture("v2/plain");
    harm(source);
    const { code, exact, problems, files } = await rescue(source);
    expect([code, exact, problems]).toMatchObject([1, false, [{ kind: "record" }]]);
    expect(files).toEqual({ ...golden("v2/plain"), "golden/deleted": sha256("in the snapshots") });
  });

  it("to a folder's listing is reported, and what a file manager left is not", async () => {
    const source = copyOfFixture("v2/plain");
    writeFileSync(path.join(source, path.dirname(keysBelow(source, "snapshots/").at(-2)), ".DS_Store"), "x");
    symlinkSync("nowhere", path.join(source, "blobs/0a"));
    const { code, problems, files } = await rescue(source);
    expect([code, problems, files]).toMatchObject([1, [{ name: "blobs/0a" }], golden("v2/plain")]);
  });
});

describe("keys", () => {
  const source = path.join(FIXTURES, "v2/encrypted/r2");

  it.each(["v1", "v2", "v3"])("names the one that is missing, once: %s", async (version) => {
    const locked = path.join(FIXTURES, version, "encrypted/r2");
    const { code, exact, problems, files } = await rescue(locked, [], {
      environment: { VARVE_ENCRYPTION_KEY: "ab".repeat(32) },
    });
    expect([code, exact, files]).toEqual([1, false, {}]);
    expect(problems).toMatchObject([
      { kind: "unreadable", message: expect.stringMatching(/\d+ in snapshots\/.* \d+ in blobs\//) },
    ]);

    const { err } = await run(["rescue", locked]);
    expect(err.match(/the key whose id is f24cf3bfc1ce5a64/g)).toHaveLength(1);
    expect(err).toContain("without a missing key");
    expect(err).not.toContain("No journal covers");
  });

  it.each([
    ["bare", `${KEY}\n`],
    [
      "settings",
      `\uFEFFVARVE_MASTER_KEY=${"11".repeat(32)}\r\nVARVE_OLD_ENCRYPTION_KEYS="${KEY.toUpperCase()}"\r\n`,
    ],
    ["UTF-16", Buffer.from(`\uFEFF ${KEY}\r\n`, "utf16le")],
  ])("reads a file of them: %s", async (_, keys) => {
    const { code, out } = await run([
      "rescue",
      source,
      "--check",
      "--key-file",
      `${folderWith({ keys })}/keys`,
    ]);
    expect([code, out]).toEqual([0, expect.stringContaining("7 checked. No problems.")]);
  });
});

describe("the target", () => {
  it("keeps what is in the way, and links lead nowhere", async () => {
    const outside = folderWith();
    const source = path.join(FIXTURES, "v2/plain/r2");
    const mine = Buffer.alloc(20_480);
    const target = folderWith({ "golden/raw-1.bin": mine });
    mkdirSync(path.join(target, "golden/empty"));
    symlinkSync(path.join(outside, "file"), path.join(target, "golden/parts"));
    const { code, files, objects, problems } = await rescue(source, [], { target });
    expect([code, problems.length, files["golden/raw-1.bin"]]).toEqual([1, 3, sha256(mine)]);
    for (const { key, file } of objects)
      expect(sha256(readFileSync(file))).toBe(golden("v2/plain")[`golden/${key}`]);

    const linked = folderWith();
    symlinkSync(outside, path.join(linked, "golden"));
    expect((await rescue(source, [], { target: linked })).problems).toHaveLength(7);
    expect(readdirSync(outside)).toEqual([]);
  });

  it("is refused, like other mistakes, before anything is written", async () => {
    const source = copyOfFixture("v2/plain");
    const before = digestsIn(source);
    const other = folderWith({ file: "no key" });
    symlinkSync(source, `${other}/link`);
    for (const [args, message] of [
      [[source, `${source}/out`], "inside the other"],
      [[source, `${other}/link/new/out`], "inside the other"],
      [[source, path.dirname(source)], "inside the other"],
      [[source, "s3://bucket"], "must be a folder"],
      [[source, `${other}/file`], "must be a folder"],
      [[`${other}/none`], "There is no folder"],
      [[other], "nothing of Varve's"],
      [[source, "--only", "silver"], "no bucket silver"],
      [[source, "--key-file", `${other}/file`], "holds no key"],
      [[source, "--key-file", KEY], "not the key itself"],
    ] as const) {
      expect(await run(["rescue", ...args])).toMatchObject({
        code: 2,
        err: expect.stringContaining(message),
      });
    }
    expect(digestsIn(source)).toEqual(before);
  });
});
