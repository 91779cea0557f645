import { deflateRawSync, gzipSync } from "node:zlib";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { hasCode } from "../../src/shared/errors.ts";
import { decodePatch, encodePatch } from "../../src/worker/delta/codecs/patch.ts";
import { matchesOf } from "../../src/worker/delta/codecs/vcdiff.ts";
import { encodeSegment, START } from "../../src/worker/delta/encode.ts";
import { PageReader } from "../../src/worker/delta/page-reader.ts";
import { PAGE_BYTES } from "../../src/worker/delta/pages.ts";
import { firstPageOfIndex, ReferenceIndex } from "../../src/worker/delta/reference-index.ts";
import { SeekBudget } from "../../src/worker/delta/seeks.ts";
import { edited, KiB, MiB, noise, sha256 } from "../support/data.ts";
import { dump, gzippedDump, program } from "./samples.ts";
import { pack, sourceOf, unpack, xdelta } from "./support.ts";
import { gzipMember } from "./tokens/archives.ts";

const GiB = 1024 * MiB;
const TEXT = dump(12_000);

/** A reference, and a content spliced from it, from zeros and from new bytes. */
function related(maxBytes: number) {
  const size = fc.oneof(
    fc.integer({ min: 1, max: maxBytes }),
    fc
      .constantFrom(1, 31, PAGE_BYTES - 1, PAGE_BYTES, PAGE_BYTES + 1)
      .map((edge) => Math.min(edge, maxBytes)),
  );
  const piece = fc.tuple(fc.constantFrom("kept", "kept", "edited", "new", "zeros"), fc.nat(), size);
  const kind = fc.constantFrom("noise", "text", "program", "zeros");
  return fc.tuple(kind, size, fc.array(piece, { minLength: 1, maxLength: 4 })).map(([kind, size, pieces]) => {
    const kinds = { noise: noise(size), text: TEXT.subarray(0, size), program: program(size, 0) };
    const reference = kind === "zeros" ? Buffer.alloc(size) : kinds[kind];
    const content = pieces.map(([change, place, length]) => {
      const kept = reference.subarray(place % reference.length).subarray(0, length);
      if (change === "kept") return kept;
      if (change === "edited") return edited(kept, place, 1 + (place % 200));
      return change === "new" ? noise(length, place) : Buffer.alloc(length);
    });
    return {
      reference,
      content: Buffer.concat(content),
      [fc.toStringMethod]: () => JSON.stringify([kind, size, pieces]),
    };
  });
}

describe("a pack", () => {
  test("rebuilds every range of any content, gzipped or not", async () => {
    const ranges = fc.array(fc.tuple(fc.nat(), fc.nat(2 * PAGE_BYTES)), { maxLength: 4 });
    const property = fc.asyncProperty(
      related(600 * KiB),
      fc.boolean(),
      ranges,
      async (pair, gzip, ranges) => {
        const wrap = (bytes: Buffer) => (gzip ? gzipSync(bytes, { level: 1 }) : bytes);
        const [reference, content] = [wrap(pair.reference), wrap(pair.content)];
        const { segments } = await pack(reference, content);
        expect(sha256((await unpack(reference, segments)).bytes)).toBe(sha256(content));
        for (const [place, wanted] of ranges) {
          const expected = content.subarray(place % content.length).subarray(0, wanted);
          const range = { offset: place % content.length, length: expected.length };
          expect(sha256((await unpack(reference, segments, range)).bytes)).toBe(sha256(expected));
        }
      },
    );
    await fc.assert(property, { numRuns: 40 });
  });

  test("gives the right bytes or an error, whichever byte of it is changed", async () => {
    const reference = Buffer.concat([gzippedDump(3000), program(PAGE_BYTES, 0)]);
    const content = Buffer.concat([gzippedDump(3000, 1), program(PAGE_BYTES, 1)]);
    const [{ bytes, covers }] = (await pack(reference, content)).segments;
    const place = fc.oneof(fc.nat(40), fc.nat(bytes.length - 1));
    const property = fc.asyncProperty(place, fc.integer({ min: 1, max: 255 }), async (at, flip) => {
      const changed = Buffer.from(bytes);
      changed[at] ^= flip;
      const outcome = await unpack(reference, [{ bytes: changed, offset: 0, covers }]).catch(
        (error) => error,
      );
      expect(hasCode(outcome, "DataDamaged", "InternalError") || outcome.bytes.equals(content)).toBe(true);
    });
    await fc.assert(property, { numRuns: 200 });
  });

  test("refuses the wrong reference", async () => {
    const reference = noise(300 * KiB);
    const { segments } = await pack(reference, edited(reference, 1));
    await expect(unpack(noise(300 * KiB, 2), segments)).rejects.toMatchObject({ code: "DataDamaged" });
  });

  test("follows a gzip stream through stored blocks whose data has moved, as in a layer that holds a jar", async () => {
    const layer = (night: number) => {
      const data = Buffer.concat([noise(100 * night, "inserted"), noise(800 * KiB)]);
      const stored = Array.from({ length: 24 }, (_, block) => [
        Buffer.from("000080ff7f", "hex"),
        data.subarray(32 * KiB * block, 32 * KiB * (block + 1)),
      ]);
      return gzipMember(Buffer.concat([...stored.flat(), deflateRawSync(dump(12_000, night))]));
    };
    const { segments, ratio } = await pack(layer(0), layer(1));
    expect(sha256((await unpack(layer(0), segments)).bytes)).toBe(sha256(layer(1)));
    expect(ratio).toBeLessThan(0.05);
  });

  test("from a newer release is not taken for damage", async () => {
    const reference = noise(KiB);
    const { segments } = await pack(reference, reference);
    segments[0].bytes[4] = 99;
    await expect(unpack(reference, segments)).rejects.toMatchObject({ code: "InternalError" });
  });

  test("splits into segments, and a range reads only the windows and pages that it needs", async () => {
    const reference = noise(6 * MiB);
    const content = Buffer.concat([noise(4 * MiB, "new"), edited(reference, 1)]);
    const { segments } = await pack(reference, content);
    expect(segments).toHaveLength(2);
    const twice = [segments[0], { ...segments[0], offset: segments[1].offset }];
    await expect(unpack(reference, twice)).rejects.toThrow(/wrong place/);
    const across = { offset: segments[0].covers - 10, length: 20 };
    expect((await unpack(reference, segments, across)).bytes).toEqual(
      content.subarray(across.offset, across.offset + 20),
    );

    const { bytes, referenceReads, packReads } = await unpack(reference, segments, {
      offset: 8 * MiB,
      length: 100,
    });
    expect(bytes).toEqual(content.subarray(8 * MiB, 8 * MiB + 100));
    expect(referenceReads.reduce((total, { length }) => total + length, 0)).toBeLessThanOrEqual(
      2 * PAGE_BYTES,
    );
    expect(packReads.reduce((total, { length }) => total + length, 0)).toBeLessThan(2 * PAGE_BYTES);
    expect((await unpack(reference, segments)).referenceReads.length).toBeLessThanOrEqual(4);
  });
});

describe("the encoder", () => {
  test("finds data that moved any distance", async () => {
    const reference = noise(8 * MiB);
    const cuts = [5_000_001, 8 * MiB, 123_457, 5_000_001, 0, 123_457];
    const content = Buffer.concat([0, 2, 4].map((at) => reference.subarray(cuts[at], cuts[at + 1])));
    expect((await pack(reference, content)).ratio).toBeLessThan(0.0002);
  });

  test("patches code whose addresses all moved", async () => {
    const { ratio, windows } = await pack(program(MiB, 0), program(MiB, 1));
    expect(windows.map(({ codec }) => codec)).toEqual(["patch", "patch", "patch", "patch"]);
    expect(ratio).toBeLessThan(0.01);
  });

  test("spends only a few bytes on a few deletions", async () => {
    const reference = noise(100 * KiB);
    const content = Buffer.concat([reference.subarray(0, 30_000), reference.subarray(30_100)]);
    expect((await pack(reference, content)).windows[0].length).toBeLessThan(20);
  });

  test("spends no more on new rows than they take compressed on their own", async () => {
    const [reference, content] = [dump(1000), dump(3500)];
    const alone = await pack(noise(KiB), content.subarray(reference.length));
    expect((await pack(reference, content)).windows[0].length).toBeLessThan(alone.windows[0].length + 50);
  });

  test("sees through gzip", async () => {
    const { ratio, windows } = await pack(gzippedDump(40_000), gzippedDump(40_000, 1));
    expect(windows.at(-1)?.view).toBe("tokens");
    expect(ratio).toBeLessThan(0.05);
  });

  test("keeps windows raw until a gzip stream diverges, and sees through it from there", async () => {
    const before = dump(60_000);
    const after = Buffer.concat([
      before.subarray(0, 2_500_000),
      Buffer.from("-- note\n"),
      before.subarray(2_500_000),
    ]);
    const { ratio, windows } = await pack(gzipSync(before), gzipSync(after));
    expect([windows[0].view, windows[1].view, windows.at(-2)?.view]).toEqual(["raw", "raw", "tokens"]);
    expect(ratio).toBeLessThan(0.02);
  });

  test("compresses windows that match nothing", async () => {
    const { ratio, windows } = await pack(noise(MiB), TEXT);
    expect(windows.flatMap(({ sources }) => sources)).toEqual([]);
    expect(ratio).toBeLessThan(0.3);
  });

  test("stops reading once a delta passes its limit", async () => {
    const reference = sourceOf(noise(MiB));
    const tools = {
      xdelta,
      index: await ReferenceIndex.build(reference, 0),
      loadPages: new PageReader(reference, 8).load,
    };
    let windows = 0;
    const options = { maxBytes: 300 * KiB, onWindow: () => windows++ };
    expect(await encodeSegment(tools, sourceOf(noise(2 * MiB, 1)), START, options)).toBeNull();
    expect(windows).toBe(2);
  });

  test("rations jumps in a huge content, but follows a run for nothing", () => {
    const [scattered, sequential] = [new SeekBudget(100 * GiB), new SeekBudget(100 * GiB)];
    let jumps = 0;
    for (let window = 0; window < 4000; window++) {
      const taken = scattered.affordable([(window * 7919) % 400_000]);
      jumps += taken.length;
      scattered.spend(taken);
      expect(sequential.affordable([window, window + 1])).toHaveLength(2);
      sequential.spend([window, window + 1]);
    }
    expect(jumps).toBeGreaterThan(100);
    expect(jumps).toBeLessThan(130);
  });

  test("searches a huge reference in a span around the window's own place", async () => {
    const pages = (40 * GiB) / PAGE_BYTES;
    const property = fc.property(fc.nat(pages - 1), (page) => {
      const first = firstPageOfIndex(40 * GiB, 40 * GiB, page);
      const margin = (2 * GiB) / PAGE_BYTES;
      expect(first).toBeLessThanOrEqual(Math.max(0, page - margin));
      expect(first + (8 * GiB) / PAGE_BYTES).toBeGreaterThanOrEqual(Math.min(pages, page + margin));
    });
    await fc.assert(property);
  });
});

test("xdelta's matches are true ones, and a patch made from them rebuilds its window", async () => {
  const property = fc.property(related(20 * KiB), ({ reference, content }) => {
    const delta = xdelta.encode(content, [reference]);
    const matches = delta ? matchesOf(delta) : [];
    for (const { target, source, length } of matches) {
      expect(
        content.subarray(target, target + length).equals(reference.subarray(source, source + length)),
      ).toBe(true);
    }
    const halves = [reference.subarray(0, 1000), reference.subarray(1000)];
    const rebuilt = decodePatch(encodePatch(content, reference, matches), halves, content.length);
    expect(content.equals(rebuilt)).toBe(true);
  });
  await fc.assert(property, { numRuns: 150 });
});
