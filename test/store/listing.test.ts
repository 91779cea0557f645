import {
  ListObjectsV2Command,
  ListObjectVersionsCommand,
  PutBucketVersioningCommand,
} from "@aws-sdk/client-s3";
import * as fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { useServer } from "../support/server.ts";

const server = useServer();

// U+FFFD sorts before the emoji in UTF-8 and after it in JavaScript; SQLite's text functions stop at NUL.
const letter = fc.constantFrom("a", "b", "/", "/", "\0", "\ufffd", "😀", "%", "_");
const text = (minLength: number, maxLength: number) => fc.string({ unit: letter, minLength, maxLength });
const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

const writes = (await fc.sample(text(1, 4), 70)).filter((key) => !key.startsWith("/"));
let Bucket = "";

beforeAll(async () => {
  Bucket = await server.newBucket();
  await server.s3.send(
    new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }),
  );
  for (const key of writes) await server.put(Bucket, key, "x");
});

/** Keys and common prefixes, as S3 defines them. */
function expected(keys: string[], prefix: string, delimiter: string) {
  const items: string[] = [];
  const groups = new Set<string>();
  for (const key of keys.filter((each) => each.startsWith(prefix)).sort(byBytes)) {
    const at = delimiter ? key.indexOf(delimiter, prefix.length) : -1;
    if (at < 0) items.push(key);
    else groups.add(key.slice(0, at + delimiter.length));
  }
  return { items, groups: [...groups] };
}

const decoded = (value = "") => decodeURIComponent(value);

test("paging through objects gives each key or common prefix once, in byte order", async () => {
  await fc.assert(
    fc.asyncProperty(
      text(0, 1),
      text(0, 2),
      fc.integer({ min: 3, max: 30 }),
      async (Prefix, Delimiter, MaxKeys) => {
        const found = { items: [], groups: [] };
        let ContinuationToken: string | undefined;
        do {
          const request = {
            Bucket,
            Prefix,
            Delimiter,
            MaxKeys,
            ContinuationToken,
            EncodingType: "url" as const,
          };
          const page = await server.s3.send(new ListObjectsV2Command(request));
          found.items.push(...(page.Contents ?? []).map(({ Key }) => decoded(Key)));
          found.groups.push(...(page.CommonPrefixes ?? []).map((group) => decoded(group.Prefix)));
          ContinuationToken = page.NextContinuationToken;
        } while (ContinuationToken);
        expect(found).toEqual(expected([...new Set(writes)], Prefix, Delimiter));
      },
    ),
    { numRuns: 40 },
  );
});

test("paging through versions gives each version once, even when a page ends inside a key", async () => {
  await fc.assert(
    fc.asyncProperty(
      text(0, 1),
      text(0, 1),
      fc.integer({ min: 2, max: 9 }),
      async (Prefix, Delimiter, MaxKeys) => {
        const found = { items: [], groups: [] };
        let markers = {};
        for (let more = true; more; ) {
          const request = { Bucket, Prefix, Delimiter, MaxKeys, ...markers, EncodingType: "url" as const };
          const page = await server.s3.send(new ListObjectVersionsCommand(request));
          found.items.push(...(page.Versions ?? []).map(({ Key }) => decoded(Key)));
          found.groups.push(...(page.CommonPrefixes ?? []).map((group) => decoded(group.Prefix)));
          markers = { KeyMarker: decoded(page.NextKeyMarker), VersionIdMarker: page.NextVersionIdMarker };
          more = page.IsTruncated;
        }
        expect(found).toEqual(expected(writes, Prefix, Delimiter));
      },
    ),
    { numRuns: 20 },
  );
});
