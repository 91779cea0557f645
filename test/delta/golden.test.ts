// Packs that an earlier encoder wrote. If one of these fails, stored objects have become unreadable:
// mend the reader, and never write the fixtures again.

import { expect, test } from "vitest";
import { decodeTable } from "../../src/worker/delta/format.ts";
import { sha256 } from "../support/data.ts";
import { fixture, GOLDEN } from "./golden.ts";
import { unpack } from "./support.ts";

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
