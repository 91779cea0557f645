// Small bodies that between them use every part of the zstd codec. If one of these fails, stored objects have become
// unreadable: mend the reader, and never write the fixture again.

import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { decodeZstd } from "../../../src/worker/delta/zstd/decode.ts";
import { readBySpec } from "./spec-reader.ts";
import { goldenBodies } from "./support.ts";

const KINDS = [1, 2, 3];
const MODES = [0, 1, 2];

/** Where symbols differ only in a width, one stands for several: see spec-reader.ts. */
const EVERY_PART = [
  ...[0, 1, 10, 11, 12, 13].map((symbol) => `START ${symbol}`),
  ...[0, 1, 2, 3, 4, 5, 6, 7, 31].map((symbol) => `OFFSET ${symbol}`),
  ...[0, 1, 2, 3, 19, 31].map((symbol) => `END ${symbol}`),
  ...[-1, 0, 1].map((place) => `place ${place}`),
  ...[0, 1, 16384, "other"].map((count) => `${count} symbols`),
  ...["a second batch", "an endless match", "no guess", "a right guess", "a wrong guess"],
  ...["a negative alignment", "several source shifts", "a source shift before the source"],
  ...["source step 2", "a gap that skips bytes"],
  ...["source", "window"].flatMap((side) =>
    [
      ...[0, 1, 18, ...KINDS.flatMap((kind) => MODES.map((mode) => 16 + 4 * kind + mode))].map(
        (step) => `step ${step}`,
      ),
      ...KINDS.flatMap((kind) => [...MODES, 3].map((mode) => `table ${kind} mode ${mode}`)),
      ...["0", "1", "2 in one", "2 in four", "3 in one", "3 in four"].map((form) => `literals ${form}`),
      "block without sequences",
    ].map((part) => `${side} ${part}`),
  ),
];

test("stored bodies still rebuild their windows", () => {
  for (const { body, reference, length, check } of goldenBodies())
    expect(crc32(decodeZstd(body, [reference], length))).toBe(check);
});

test("they say what the specification says, and use every part of it", () => {
  const used = goldenBodies().flatMap(({ body, reference, length }) => {
    const { decoded, actual, parts } = readBySpec(body, reference, decodeZstd(body, [reference], length));
    expect(JSON.stringify(decoded)).toBe(JSON.stringify(actual));
    return [...parts];
  });
  expect(new Set(used)).toEqual(new Set(EVERY_PART));
});
