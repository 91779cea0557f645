import * as fc from "fast-check";
import { expect, test } from "vitest";
import { listVisibleObjects, listVisibleVersions } from "../../src/worker/access/index.ts";
import { Visibility } from "../../src/worker/access/visibility.ts";
import { Database } from "../../src/worker/core/database.ts";
import { MIGRATIONS } from "../../src/worker/core/migrations.ts";
import { type ListRequest, objectPageQuery, versionPageQuery } from "../../src/worker/store/listing.ts";
import { MemoryD1 } from "../support/memory/d1.ts";
import { INSERT_VERSIONS } from "../support/version-rows.ts";
import { allow, bucket, deny, ORIGIN, user } from "./support.ts";

const SCHEMA =
  Object.values(MIGRATIONS)
    .join("\n")
    .match(/^(CREATE|ALTER) [A-Z ]+ (versions|targets)[^;]+;/gm) ?? [];

/** An index that holds these keys, with a version for each time that one is given. */
function indexOf(keys: string[]) {
  const d1 = new MemoryD1();
  for (const statement of SCHEMA) d1.all(statement);
  const insert = `${INSERT_VERSIONS} VALUES (1, ?, ?, 0, ?, 'c', 0, '', 0, NULL, '{}', '[]', '{}')`;
  for (const [key, versions] of Map.groupBy(keys, (key) => key)) {
    for (const age of versions.keys()) d1.all(insert, key, 1000 - age, Number(age === 0));
  }
  return new Database(d1.binding({ call: async (_, work) => work() }));
}

function visibilityOf(...rules) {
  return new Visibility(ORIGIN, user("ann", rules), { action: "s3:ListBucket", bucket: bucket() });
}

function textOf(maxLength: number, ...more: string[]) {
  return fc.string({ unit: fc.constantFrom("a", "b", "/", "/", "-", "😀", "\ue000", ...more), maxLength });
}

const scenes = fc.record({
  // Runs that are longer than one read, so that listings have to jump and to probe.
  keys: fc
    .array(fc.tuple(textOf(5), fc.constantFrom(1, 1, 1, 2, 60), fc.boolean()), {
      minLength: 5,
      maxLength: 25,
    })
    .map((runs) =>
      runs.flatMap(([key, length, distinct]) =>
        Array.from({ length }, (_, index) => (distinct && index > 0 ? key + index : key || "a")),
      ),
    ),
  rules: fc
    .tuple(
      fc.array(textOf(2, "*", "?"), { minLength: 1, maxLength: 3 }),
      fc.array(textOf(3, "*", "?"), { maxLength: 2 }),
    )
    .chain(([allowed, denied]) =>
      fc
        .constantFrom("*", "*", "a")
        .map((end) => [
          ...allowed.map((start) => allow("list", `b/${start}${end}`)),
          ...denied.map((start) => deny("list", `b/${start || "b"}*`)),
        ]),
    ),
  request: fc.record({
    prefix: textOf(1),
    delimiter: fc.constantFrom("", "/", "/", "-", "a/"),
    after: fc.oneof(fc.constant(""), textOf(3)),
    limit: fc.constantFrom(0, 1, 3, 1000),
  }),
});

test("a page is what it would be if the hidden keys did not exist", async () => {
  await fc.assert(
    fc.asyncProperty(
      scenes,
      fc.constantFrom(undefined, "00000000000003e8"),
      async ({ keys, rules, request }, version) => {
        const visibility = visibilityOf(...rules);
        const [real, ideal] = [indexOf(keys), indexOf(keys.filter((key) => visibility.shows(key)))];
        expect(await listVisibleObjects(real, visibility, request)).toEqual(
          await ideal.read(objectPageQuery(bucket(), request)),
        );
        expect(await listVisibleVersions(real, visibility, request, version)).toEqual(
          await ideal.read(versionPageQuery(bucket(), request, version)),
        );
      },
    ),
    { numRuns: 100 },
  );
});

function numbered(prefix: string, count: number, suffix = "") {
  return Array.from({ length: count }, (_, index) => `${prefix}${index}${suffix}`);
}

async function list(db: Database, visibility: Visibility, request: Partial<ListRequest> = {}) {
  const page = await listVisibleObjects(db, visibility, {
    prefix: "",
    delimiter: "",
    after: "",
    limit: 1000,
    ...request,
  });
  return page.entries.map((entry) => ("item" in entry ? entry.item.key : entry.prefix));
}

test("hidden ranges are jumped over, whatever their size", async () => {
  const db = indexOf([
    ...numbered("a/", 5000),
    "m/1",
    ...numbered("m/secret/", 5000),
    "m/z",
    ...numbered("z/", 5000),
  ]);
  expect(await list(db, visibilityOf(allow("list", "b/m/*"), deny("list", "b/m/secret/*")))).toEqual([
    "m/1",
    "m/z",
  ]);
  expect(db.calls).toBe(2);
});

test("a caller who sees the whole prefix costs one query", async () => {
  const db = indexOf(["a/1", "m/1/x", "m/2"]);
  expect(await list(db, visibilityOf(allow("list", "b/m/*")), { prefix: "m/", delimiter: "/" })).toEqual([
    "m/1/",
    "m/2",
  ]);
  expect(db.calls).toBe(1);
});

test("folders that a wildcard leaves in doubt are checked many at a time", async () => {
  const db = indexOf([...numbered("open", 150, "/public/k"), ...numbered("shut", 150, "/private/k")]);
  const shown = await list(db, visibilityOf(allow("list", "b/*/public/*")), { delimiter: "/" });
  expect(shown).toEqual(numbered("open", 150, "/").sort());
  expect(db.calls).toBe(4);
});

test("a search through too many hidden keys ends, and names none of them", async () => {
  const db = indexOf(["a.jar", ...numbered("hidden", 51_000)]);
  const visibility = visibilityOf(allow("list", "b/*.jar"));
  expect(await list(db, visibility)).toEqual(["a.jar"]);
  await expect(list(db, visibility, { after: "a.jar" })).rejects.toThrow(
    /^Too many keys.*List a longer prefix\.$/,
  );
});
