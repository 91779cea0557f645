// What versions of zstd files cost, and what reading them takes.

import { constants } from "node:zlib";
import { describe, expect, test } from "vitest";
import { rankCandidates } from "../../../src/worker/delta/likeness.ts";
import { PAGE_BYTES } from "../../../src/worker/delta/pages.ts";
import { MAX_ZSTD_BYTES } from "../../../src/worker/delta/reference-index.ts";
import { Sketcher } from "../../../src/worker/delta/sketch.ts";
import { OUTSIDE_FRAMES } from "../../../src/worker/delta/zstd/blocks.ts";
import { isQuickEnough } from "../../../src/worker/delta/zstd-sources.ts";
import { KiB, MiB, noise } from "../../support/data.ts";
import { pack, unpack } from "../support.ts";
import { zip } from "../tokens/archives.ts";
import { dice, same } from "../tokens/support.ts";
import { blocksOf, lines, revised, zstd } from "./support.ts";

const MONDAY = lines(30_000);
const TUESDAY = revised(MONDAY, 30);

async function packed(reference: Uint8Array, content: Uint8Array) {
  const result = await pack(reference, content);
  expect(same((await unpack(reference, result.segments)).bytes, content)).toBe(true);
  return result;
}

function skippableFrame(payload: Buffer): Buffer {
  const header = Buffer.from("502a4d1800000000", "hex");
  header.writeUInt32LE(payload.length, 4);
  return Buffer.concat([header, payload]);
}

function inFrames(text: string[], linesPerFrame: number): Buffer {
  const starts = text.flatMap((line, at) => (Number.parseInt(line, 10) % linesPerFrame === 9 ? [at] : []));
  const frames = [0, ...starts].map((start, at) => zstd(text.slice(start, starts[at]).join("")));
  return Buffer.concat(frames.flatMap((frame) => [skippableFrame(noise(4, frame.length)), frame]));
}

/** Brings raw blocks, blocks of one repeated byte, and compressed blocks that are mostly raw literals. */
function withOtherData(text: string[]): Buffer {
  const [first, second] = [text.slice(0, 4000).join(""), text.slice(4000, 8000).join("")];
  return zstd(Buffer.concat([Buffer.from(first), noise(MiB), Buffer.alloc(MiB), Buffer.from(second)]));
}

const head = (text: string[]) => text.slice(0, 12_000).join("");
const LONG = { [constants.ZSTD_c_enableLongDistanceMatching]: 1, [constants.ZSTD_c_windowLog]: 27 };

test.each<[string, (text: string[]) => Buffer, number]>([
  ["level 3", (text) => zstd(text.join("")), 0.05],
  ["level 1", (text) => zstd(head(text), 1), 0.05],
  ["level 10", (text) => zstd(head(text), 10), 0.05],
  ["long matches", (text) => zstd(head(text) + lines(9000, 2).join("") + head(text), 3, LONG), 0.05],
  ["many frames between skippable ones", (text) => inFrames(text, 500), 0.05],
  ["short blocks", (text) => zstd(head(text), 3, { [constants.ZSTD_c_windowLog]: 12 }), 0.12],
  ["raw and repeated blocks", withOtherData, 0.05],
  ["a member of a zip", (text) => zip([{ name: "a", method: 93, data: zstd(head(text)) }]), 0.05],
  ["a file cut short", (text) => Buffer.concat([noise(999), zstd(head(text)).subarray(0, -5000)]), 0.05],
])("a new version shrinks: %s", async (_, compress, limit) => {
  const { ratio } = await packed(compress(MONDAY), compress(TUESDAY));
  expect(ratio).toBeLessThan(limit);
});

test("frames that have changed places are found", async () => {
  const frames = (text: string[]) => [1, 2, 3].map((seed) => zstd(text[0] + lines(7000, seed).join("")));
  const { ratio } = await packed(Buffer.concat(frames(MONDAY)), Buffer.concat(frames(["new"]).reverse()));
  expect(ratio).toBeLessThan(0.1);
});

test("unrelated zstd stays as it is, at the price of its table", async () => {
  const { ratio, windows } = await packed(zstd(head(MONDAY)), zstd(lines(12_000, 2).join("")));
  expect(ratio).toBeLessThan(1.001);
  expect(windows.flatMap(({ sources }) => sources)).toEqual([]);
});

test("a magic number at a page's very end is not missed", async () => {
  const padding = noise(PAGE_BYTES - 2);
  const [reference, content] = [MONDAY, TUESDAY].map((text) => Buffer.concat([padding, zstd(head(text))]));
  expect((await packed(reference, content)).ratio).toBeLessThan(0.1);
});

test("a frame is followed from one segment into the next", async () => {
  const { segments } = await packed(
    zstd(head(MONDAY)),
    zstd(Buffer.concat([noise(3 * MiB), Buffer.from(head(TUESDAY))])),
  );
  expect(segments).toHaveLength(2);
  expect(segments[1].bytes.length / segments[1].covers).toBeLessThan(0.5);
});

test("blocks that are slow to read for their size are predicted only in contents of moderate size", () => {
  const raw = Buffer.concat(MONDAY.slice(0, 900).map((line) => zstd(line.slice(0, 80).repeat(2))));
  const [short, long] = [raw, zstd(MONDAY.slice(0, 4000).join(""))].map((bytes) => {
    const window = { raw: bytes, blocks: blocksOf(bytes), exit: OUTSIDE_FRAMES };
    const source = [{ start: 0, end: bytes.length, blocks: window.blocks }];
    return [256 * MiB, MAX_ZSTD_BYTES].map((size) => isQuickEnough(window, source, size));
  });
  expect([short, long]).toEqual([
    [true, false],
    [true, true],
  ]);
});

test("a pack that needs nothing new is still of version 1", async () => {
  const { segments } = await packed(noise(MiB), noise(MiB + 5));
  expect(segments.map(({ bytes }) => bytes[4])).toEqual([1]);
});

describe("a pack of zstd", async () => {
  const [reference, content] = [MONDAY, TUESDAY].map((text) => zstd(text.join("")));
  const { segments, windows } = await pack(reference, content);

  test("gives any range, from the pages of the windows that it touches", async () => {
    const roll = dice(1);
    const offsets = windows.flatMap(({ start, covers }) => [start, start + roll(covers), start + covers - 1]);
    for (const offset of offsets) {
      const length = Math.min(1 + roll(9), content.length - offset);
      const { bytes, referenceReads } = await unpack(reference, segments, { offset, length });
      expect(bytes).toEqual(content.subarray(offset, offset + length));
      expect(referenceReads.reduce((total, read) => total + read.length, 0)).toBeLessThanOrEqual(768 * KiB);
    }
  });

  test("never gives wrong bytes when it is damaged", async () => {
    const roll = dice(2);
    const [{ bytes, ...place }] = segments;
    const range = { offset: 0, length: windows[0].covers };
    for (let harm = 0; harm < 30; harm++) {
      const harmed = Buffer.from(bytes);
      harmed[windows[0].offset + roll(windows[0].length)] ^= 1 << roll(8);
      const outcome = await unpack(reference, [{ ...place, bytes: harmed }], range).then(
        (read) => same(read.bytes, content.subarray(0, range.length)),
        (error) => error.code === "DataDamaged",
      );
      expect(outcome).toBe(true);
    }
  });

  test("is found by its sketch, under any name", () => {
    const [ours, theirs, stranger] = [content, reference, zstd(lines(30_000, 2).join(""))].map((bytes) => {
      const sketcher = new Sketcher();
      for (let at = 0; at < bytes.length; at += PAGE_BYTES) sketcher.add(bytes.subarray(at, at + PAGE_BYTES));
      return { sketch: sketcher.finish(), isNamesake: false };
    });
    expect(rankCandidates(ours.sketch, [stranger, theirs])).toEqual([theirs]);
  });
});
