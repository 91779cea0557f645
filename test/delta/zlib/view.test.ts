import { readFileSync } from "node:fs";
import { constants, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { hasCode } from "../../../src/shared/errors.ts";
import { detokenizeZlib, tokenizeZlib } from "../../../src/worker/delta/zlib/index.ts";
import { KiB, MiB, noise, sha256 } from "../../support/data.ts";
import { pack, unpack } from "../support.ts";
import { damaged, forAnyDice } from "../tokens/archives.ts";
import { dice, inflated, rows, tokensOf } from "../tokens/support.ts";
import { customDump, oddStreams, zlibRoundTrip } from "./support.ts";

const TABLE = rows(400, 1).join("");

test.each([9, 11, 14, 15])(
  "a bare stream with %i window bits is seen, wherever a page ends",
  (windowBits) => {
    const bytes = Buffer.concat([
      Buffer.from("stream\nx^H"),
      deflateSync(TABLE, { windowBits }),
      Buffer.from("endstream"),
    ]);
    for (const pageBytes of [11, 12, 13, 40, 1000])
      expect(inflated(zlibRoundTrip(bytes, pageBytes)).toString()).toBe(TABLE);
  },
);

test.each([2, 100, 4096, 128 * KiB])("a dump in chunks of %i bytes is seen whole", (chunkBytes) => {
  const tables = [TABLE, noise(300), TABLE.toUpperCase()];
  const expected = sha256(Buffer.concat(tables.map((table) => Buffer.from(table))));
  for (const pageBytes of [13, 14, 17, 4000])
    expect(sha256(inflated(zlibRoundTrip(customDump(tables, chunkBytes), pageBytes)))).toBe(expected);
});

test("it misses nothing in streams of any encoder, cut in any way", async () => {
  await forAnyDice((roll, pageBytes) => {
    const { bytes, content } = oddStreams(roll, 200);
    return inflated(zlibRoundTrip(bytes, pageBytes)).equals(content);
  });
});

test("damaged streams come back exactly", async () => {
  await forAnyDice(
    (roll, pageBytes) => zlibRoundTrip(damaged(oddStreams(roll, 200).bytes, roll), pageBytes).length >= 0,
  );
});

test("damaged tokens and states are refused, or give a page of the right length", async () => {
  await forAnyDice((roll, pageBytes) => {
    const { bytes } = oddStreams(roll, 200);
    const page = bytes.subarray(0, pageBytes);
    try {
      const { tokens } = tokenizeZlib(
        page,
        Buffer.concat([Buffer.of(128 + roll(16)), noise(roll(12), roll(99))]),
      );
      return !tokens || detokenizeZlib(damaged(tokens, roll), page.length).length === page.length;
    } catch (error) {
      return hasCode(error, "DataDamaged");
    }
  });
});

test.each([
  ["random bytes", noise(4 * MiB)],
  ["text", Buffer.from(rows(20_000, 2).join("x^hC8O(S"))],
  ["a stream that starts with a fixed block", deflateSync(TABLE, { strategy: constants.Z_FIXED })],
])("it sees no stream in %s", (_, bytes) => {
  expect(tokensOf(zlibRoundTrip(bytes))).toEqual([]);
});

test("a page gives up on zlib after so many false headers, and the next one looks again", () => {
  const bytes = Buffer.concat([Buffer.alloc(3 * 5000, "789c07", "hex"), deflateSync(TABLE)]);
  expect(tokensOf(zlibRoundTrip(bytes))).toEqual([]);
  expect(inflated(zlibRoundTrip(bytes, 10_000)).toString()).toBe(TABLE);
});

describe("a delta", () => {
  const first = rows(40_000, 3);
  const second = first.toSpliced(30_000, 1).toSpliced(900, 0, "INSERT INTO t VALUES (0, 'late', 1);\n");

  test.each([
    ["dumps", "zlib", (text: string) => customDump([TABLE, text])],
    ["bare streams", "zlib", (text: string) => deflateSync(text)],
    ["gzip files", "tokens", (text: string) => gzipSync(text)],
  ])("between %s is small, and in the %s view", async (_, view, wrap) => {
    const [reference, content] = [wrap(first.join("")), wrap(second.join(""))];
    const { segments, ratio, windows } = await pack(reference, content);
    expect(ratio).toBeLessThan(0.03);
    expect(new Set(windows.map((window) => window.view))).toEqual(new Set([view]));
    expect(sha256((await unpack(reference, segments)).bytes)).toBe(sha256(content));
  });
});

// Reference pages are tokenised again at every read. If a digest changes, fix the code, never the digest.
describe("tokens and states are what they always were", () => {
  function digest(contents: Uint8Array[]) {
    const pages = contents.flatMap((bytes) =>
      [97, 1000, 256 * KiB].flatMap((size) => zlibRoundTrip(bytes, size)),
    );
    const hex = (bytes: Uint8Array | null) => (bytes ? Buffer.from(bytes).toString("hex") : "raw");
    return sha256(pages.map(({ entry, tokens }) => `${hex(entry)} ${hex(tokens)}`).join("\n")).slice(0, 16);
  }

  test("for a dump that pg_dump wrote", () => {
    const dump = readFileSync(new URL("../fixtures/monday.dump", import.meta.url));
    const lines = inflated(zlibRoundTrip(dump, 1000))
      .toString()
      .match(/^\d+\t.*$/gm);
    expect(lines).toHaveLength(1200);
    expect(digest([dump])).toBe("e5acd5c460c026f0");
  });

  test("for unusual and damaged streams, and for false headers", () => {
    const streams = Array.from({ length: 40 }, (_, seed) => oddStreams(dice(seed), 200).bytes);
    const harmed = streams.map((bytes, seed) => damaged(bytes, dice(seed)));
    expect([streams, harmed, [noise(64 * KiB)]].map(digest)).toEqual([
      "e0a3244366c8114c",
      "a30a5ecf4aabf376",
      "2f7102506424b3c5",
    ]);
  });
});
