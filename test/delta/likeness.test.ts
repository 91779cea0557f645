import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { chunksOf } from "../../src/worker/core/streams.ts";
import { extendDigest } from "../../src/worker/delta/digest.ts";
import { deltaLimit, maskVersions, rankCandidates } from "../../src/worker/delta/likeness.ts";
import { PAGE_BYTES } from "../../src/worker/delta/pages.ts";
import { landmarksOf, Sketcher } from "../../src/worker/delta/sketch.ts";
import { edited, KiB, MiB, noise, sha256 } from "../support/data.ts";
import { gzippedDump, overwritten } from "./samples.ts";

function sketchOf(bytes: Uint8Array) {
  const sketcher = new Sketcher();
  for (let at = 0; at < bytes.length; at += PAGE_BYTES) sketcher.add(bytes.subarray(at, at + PAGE_BYTES));
  return sketcher.finish();
}

function ranked(content: Uint8Array, candidates: Record<string, Uint8Array>, isNamesake = false) {
  const list = Object.entries(candidates).map(([name, bytes]) => ({
    name,
    sketch: sketchOf(bytes),
    isNamesake,
  }));
  return rankCandidates(sketchOf(content), list).map(({ name }) => name);
}

test.each([
  ["v1.2/app.zip", "v1.10.3/app.zip"],
  ["db-2026-12-01T03:00.sql.gz", "db-2027-01-15T04:30.sql.gz"],
  ["builds/9f3a1c7/app.jar", "builds/e04bb21/app.jar"],
  ["550e8400-e29b-41d4-a716-446655440000/app", "6ba7b810-9dad-11d1-80b4-00c04fd430c8/app"],
])("%s and %s are versions of one thing", (a, b) => {
  expect(maskVersions(a)).toBe(maskVersions(b));
});

test("different products keep different names", () => {
  expect(maskVersions("v1/client.zip")).not.toBe(maskVersions("v1/server.zip"));
});

test("candidates rank by likeness, and unrelated ones drop out whatever their name", () => {
  const content = noise(MiB);
  const candidates = {
    unrelated: noise(MiB, 1),
    far: overwritten(content, 0, 400 * KiB, 2),
    near: edited(content, 3),
  };
  expect(ranked(content, candidates, true)).toEqual(["near", "far"]);
});

test("a little in common is enough only for a namesake", () => {
  const content = noise(MiB);
  const slight = overwritten(content, 0, 920 * KiB, 1);
  expect(ranked(content, { slight }, true)).toEqual(["slight"]);
  expect(ranked(content, { slight })).toEqual([]);
});

test("gzip files are found by what they hold", () => {
  const [monday, tuesday] = [gzippedDump(20_000, 1), gzippedDump(20_000, 2)];
  expect(ranked(tuesday, { monday })).toEqual(["monday"]);
  expect(landmarksOf(sketchOf(monday)).some((print) => landmarksOf(sketchOf(tuesday)).includes(print))).toBe(
    true,
  );
});

test("a delta may cost the lesser of the max ratio and its deltaspace's average", () => {
  const lone = { size: 1000, storedSize: 1000, dependentSize: 0, dependentStoredSize: 0 };
  expect(deltaLimit(1000, 0.5, lone)).toEqual({ bytes: 500, verdict: "poor-ratio" });
  const grown = { ...lone, dependentSize: 9000, dependentStoredSize: 250 };
  expect(deltaLimit(2000, 0.5, grown)).toEqual({ bytes: 250, verdict: "new-reference" });
});

test("a compressed reference counts as small only once its series is long", () => {
  const space = { size: 1000, storedSize: 200, dependentSize: 9000, dependentStoredSize: 100 };
  expect(deltaLimit(1000, 0.5, space).bytes).toBeCloseTo(110);
  expect(deltaLimit(1000, 0.5, { ...space, dependentSize: 29_000 }).bytes).toBeCloseTo(10);
});

test("a digest is SHA-256 for one stretch, and chains over more", async () => {
  const first = await extendDigest(null, chunksOf(Buffer.from("one"), Buffer.from("two")));
  expect(first).toBe(sha256("onetwo"));
  const chained = createHash("sha256").update(first, "hex").update("three").digest("hex");
  expect(await extendDigest(first, chunksOf(Buffer.from("three")))).toBe(chained);
});
