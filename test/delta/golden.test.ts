// Packs that an earlier encoder wrote. If one of these fails, stored objects have become unreadable:
// mend the reader, and never write the fixtures again.

import { expect, test } from "vitest";
import { ByteReader } from "../../src/worker/delta/binary.ts";
import { decodeTable } from "../../src/worker/delta/format.ts";
import { PAGE_BYTES } from "../../src/worker/delta/pages.ts";
import { noise, sha256 } from "../support/data.ts";
import { fixture, GOLDEN } from "./golden.ts";
import { type PackedSegment, unpack } from "./support.ts";

test.each(Object.entries(GOLDEN))("%s still rebuilds its content", async (name, sample) => {
  const { reference, content } = sample();
  const { bytes } = await unpack(reference, [{ bytes: fixture(name), offset: 0, covers: content.length }]);
  expect(sha256(bytes)).toBe(sha256(content));
});

test("the golden packs use every view, codec and compression, and a token state", () => {
  const windows = Object.entries(GOLDEN).flatMap(([name, sample]) =>
    decodeTable(fixture(name), { offset: 0, covers: sample().content.length }),
  );
  const used = new Set(windows.flatMap(({ view, codec, compression }) => [view, codec, compression]));
  expect(used).toEqual(
    new Set(["raw", "tokens", "zlib", "literal", "copy", "vcdiff", "patch", "zstd", "none", "brotli"]),
  );
  expect(windows.some(({ sources }) => sources.some(({ entry }) => entry?.length))).toBe(true);
});

test("segments of both versions, of which one starts inside a page, still rebuild their content", async () => {
  const sample = GOLDEN["zstd.pack"]();
  const firstPage = noise(PAGE_BYTES, "lead");
  const [reference, content] = [sample.reference, sample.content].map((rest) =>
    Buffer.concat([firstPage, rest]),
  );
  const segments: PackedSegment[] = [];
  for (let offset = 0, reader = new ByteReader(fixture("mixed-versions.segments")); !reader.done; ) {
    const covers = reader.varint();
    segments.push({ offset, covers, bytes: Buffer.from(reader.sized()) });
    offset += covers;
  }
  expect(segments.map(({ bytes }) => bytes[4])).toEqual([1, 2, 2]);
  expect(segments[2].offset % PAGE_BYTES).not.toBe(0);
  expect(sha256((await unpack(reference, segments)).bytes)).toBe(sha256(content));
});
