// Nothing checks a kernel's indexes, and its heap holds other requests' bytes. So these run the kernels
// between guards, on input that is damaged in every way that we can think of.

import { constants, deflateRawSync, gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { hasCode } from "../../src/shared/errors.ts";
import { Heap, withKernels } from "../../src/worker/core/kernels.ts";
import { decodeVcdiff, matchesOf } from "../../src/worker/delta/codecs/vcdiff.ts";
import { anchorsOf } from "../../src/worker/delta/fingerprints.ts";
import { joinSections, malformed, splitSections, varint } from "../../src/worker/delta/tokens/format.ts";
import { alignTokens, detokenize, INITIAL_STATE, tokenize } from "../../src/worker/delta/tokens/index.ts";
import { readBody, writeBody } from "../../src/worker/delta/zstd/body.ts";
import { decodeZstd } from "../../src/worker/delta/zstd/decode.ts";
import { crc64 } from "../../src/worker/s3/digests/crc64.ts";
import { KiB, noise, sha256 } from "../support/data.ts";
import { damaged, forAnyDice, gzipMember, oddArchive, zip } from "./tokens/archives.ts";
import { type Dice, roundTrip, rows, same, tokensOf } from "./tokens/support.ts";
import { vcdiffSample } from "./vcdiff-sample.ts";
import { oddStreams, zlibRoundTrip } from "./zlib/support.ts";
import { anyCompressor, encodeWhole, goldenBodies, mixedText } from "./zstd/support.ts";

const GUARD_BYTES = 4 * KiB;
const slackBytes = withKernels(({ SLACK_BYTES }) => Number(SLACK_BYTES.value));

let filler = 0;
let guards: Uint8Array[] = [];
let brokenGuards = 0;

beforeAll(() => {
  const { allocate, clear } = Heap.prototype;
  vi.spyOn(Heap.prototype, "allocate").mockImplementation(function (this: Heap, length) {
    const start = allocate.call(this, length + 2 * GUARD_BYTES);
    const end = start + GUARD_BYTES + length + slackBytes;
    this.bytes.fill(filler, start, end + GUARD_BYTES);
    guards.push(this.view(start, GUARD_BYTES), this.view(end, GUARD_BYTES));
    return start + GUARD_BYTES;
  });
  vi.spyOn(Heap.prototype, "clear").mockImplementation(function (this: Heap) {
    brokenGuards += guards.filter((guard) => !same(guard, Buffer.alloc(GUARD_BYTES, filler))).length;
    guards = [];
    clear.call(this);
  });
});

afterAll(() => void vi.restoreAllMocks());

/** Whatever the heap held, the work must give the same result or be refused, and leave the guards alone. */
function expectContained(work: () => unknown): undefined {
  const [first, second] = [0x00, 0xff].map((byte) => {
    filler = byte;
    try {
      return work();
    } catch (error) {
      if (hasCode(error, "DataDamaged")) return "refused";
      throw error;
    }
  });
  expect(brokenGuards).toBe(0);
  expect(first).toEqual(second);
  return undefined;
}

function digestOf(bytes: Uint8Array | null): string | null {
  return bytes && sha256(bytes);
}

function tokenizeAll(bytes: Uint8Array, pageBytes: number) {
  return roundTrip(bytes, pageBytes).map(({ entry, tokens }) => [digestOf(entry), digestOf(tokens)]);
}

/** Numbers of every size, which random bytes would seldom spell. */
function varints(roll: Dice, count: number): Uint8Array {
  return Uint8Array.from(Array.from({ length: count }, () => varint(roll(2 ** roll(29)))).flat());
}

function harm(section: Uint8Array, roll: Dice): Uint8Array {
  const kind = roll(6);
  if (kind === 0) return damaged(section, roll);
  if (kind !== 1) return section;
  const at = roll(section.length + 1);
  return Buffer.concat([
    section.subarray(0, at),
    Buffer.of(0xe0),
    varints(roll, 2),
    section.subarray(at + 4),
  ]);
}

test("the tokeniser stays in its buffers on damaged archives", async () => {
  await forAnyDice((roll, pageBytes) => {
    const bytes = damaged(oddArchive(roll, 200).bytes, roll);
    return expectContained(() => tokenizeAll(bytes, 4 * pageBytes));
  });
});

test("the tokeniser stays in its buffers on damaged zlib streams", async () => {
  await forAnyDice((roll, pageBytes) => {
    const bytes = damaged(oddStreams(roll, 100).bytes, roll);
    return expectContained(() =>
      zlibRoundTrip(bytes, 4 * pageBytes).flatMap(({ entry, tokens }) => [entry, tokens].map(digestOf)),
    );
  });
});

test("the tokeniser stays in its buffers from any entry state", async () => {
  await forAnyDice((roll, pageBytes) => {
    const entry = Buffer.concat([
      Buffer.of(roll(32)),
      varints(roll, roll(2)),
      noise(roll(2 ** roll(10)), roll(99)),
    ]);
    const page = oddArchive(roll, 200).bytes.subarray(0, roll(pageBytes));
    return expectContained(() => Object.values(tokenize(page, entry)).map(digestOf));
  });
});

test.each([
  ["matches", gzipSync(Buffer.alloc(16 * KiB * KiB))],
  ["literals", gzipSync(Buffer.alloc(128 * KiB), { strategy: constants.Z_HUFFMAN_ONLY })],
  // Four empty fixed blocks in five bytes.
  ["blocks", gzipMember(Buffer.alloc(16 * KiB, Buffer.from("0208208000", "hex")))],
])("a page with too many %s for its buffers has no tokens", (_, bytes) => {
  expectContained(() => tokenizeAll(bytes, 12 * KiB));
  expect(tokenize(bytes.subarray(0, 12 * KiB), INITIAL_STATE).tokens).toBeNull();
});

test("damaged tokens are rebuilt and aligned within their buffers", async () => {
  await forAnyDice((roll, pageBytes) => {
    for (const { raw, tokens } of roundTrip(oddArchive(roll, 300).bytes, 8 * pageBytes).slice(0, 8)) {
      if (!tokens) continue;
      const { carried, steps, sequences } = splitSections(tokens);
      const shifts = roll(2)
        ? varints(roll, roll(6))
        : Buffer.from(noise(2 * roll(99), roll(99)).map((byte) => byte & 62));
      const harmed = joinSections({
        carried,
        steps: harm(steps, roll),
        sequences: harm(sequences, roll),
        shifts,
      });
      const length = roll(4) ? raw.length : roll(raw.length);
      expectContained(() => digestOf(detokenize(harmed, length)));
      expectContained(() => digestOf(alignTokens(tokens, [harmed])));
    }
  });
});

test.each([
  ["symbols", gzipSync(rows(9000, 1).join(""))],
  ["literals", gzipSync(rows(3000, 1).join(""), { strategy: constants.Z_HUFFMAN_ONLY })],
  ["stored bytes", gzipSync(noise(60 * KiB))],
  ["zip headers", zip([{ name: "n".repeat(30 * KiB), data: deflateRawSync("") }])],
])("%s that run far past the page are refused", (_, bytes) => {
  const [tokens = expect.fail("No tokens.")] = tokensOf(roundTrip(bytes));
  const tooShort = Math.ceil(tokens.length / 2) - 8 * KiB;
  expectContained(() => detokenize(tokens, tooShort));
  expect(() => detokenize(tokens, tooShort)).toThrow(/malformed/);
});

test("damaged VCDIFF is read within its buffers", async () => {
  await forAnyDice((roll) => {
    const { pages, target, delta } = vcdiffSample(roll);
    for (let harms = 0; harms < 5; harms++) {
      delta[roll(2) ? roll(delta.length) : delta.length - 1 - roll(Math.min(40, delta.length))] = roll(256);
      expectContained(() => digestOf(decodeVcdiff(delta, pages, target.length)));
      expectContained(() => JSON.stringify(matchesOf(delta)));
    }
  });
});

test("damaged zstd is read and predicted within its buffers", async () => {
  await forAnyDice((roll) => {
    const bytes = anyCompressor(roll)(mixedText(roll));
    const [raw, reference] = [damaged(bytes, roll), damaged(bytes, roll)];
    return expectContained(() => digestOf(encodeWhole(raw, reference)));
  });
});

test("damaged bodies of zstd windows are decoded within their buffers", async () => {
  await forAnyDice((roll) => {
    const [text, compress] = [mixedText(roll), anyCompressor(roll)];
    const [raw, reference] = [compress(text), compress(damaged(text, roll))];
    const intact = encodeWhole(raw, reference);
    const anyNumber = () => roll(2 ** roll(30));
    const anyShifts = () =>
      [anyNumber(), 2 ** 28].map((position) => ({ position, shift: anyNumber() - anyNumber() }));
    for (let harms = 0; intact && harms < 3; harms++) {
      const body = readBody(intact);
      const section = (["sourceSteps", "windowSteps", "runs", "code", "code"] as const)[roll(8)];
      if (section) body[section] = damaged(body[section], roll);
      else if (roll(2)) body[roll(2) ? "alignment" : "sourceShifts"] = anyShifts();
      else body[roll(2) ? "matchCount" : "literalCount"] = anyNumber();
      const pages = [roll(4) ? reference : damaged(reference, roll)];
      const length = roll(4) ? raw.length : roll(raw.length);
      expectContained(() => digestOf(decodeZstd(writeBody(body), pages, length)));
    }
    return undefined;
  });
});

test("a rANS code that is cut short, too long or all one byte is refused within its buffers", () => {
  for (const { body, reference, length } of goldenBodies()) {
    const fields = readBody(body);
    const { code } = fields;
    const others = [
      ...[0, 7, 8, code.length - 1].map((end) => code.subarray(0, end)),
      ...[0x00, 0xff].map((byte) => Buffer.alloc(code.length + 8, byte)),
      Buffer.concat([code, Buffer.of(0)]),
    ];
    for (const other of others.filter((other) => other.length !== code.length)) {
      const decode = () => decodeZstd(writeBody({ ...fields, code: other }), [reference], length);
      expectContained(decode);
      expect(decode).toThrow(/malformed/);
    }
  }
});

test("fingerprints and CRCs stay in their buffers", async () => {
  await forAnyDice((roll, length) => {
    const bytes = noise(length, roll(99));
    const spacingBits = 1 + roll(9);
    return expectContained(() => [anchorsOf(bytes, spacingBits), crc64(bytes)]);
  });
});

test("fingerprints are those that stored sketches were made from", () => {
  const { prints, offsets } = anchorsOf(noise(64 * KiB), 8);
  expect(sha256(`${prints} ${offsets}`).slice(0, 16)).toBe("b4a89aa00e9101c0");
});

test("a kernel that fails is an internal error, and so never counts as damage to the data", () => {
  const readPastHeap = () => withKernels(({ crc64 }, heap) => crc64(0n, heap.bytes.length, KiB), malformed);
  expect(readPastHeap).toThrow(expect.objectContaining({ code: "InternalError" }));
});

test("a buffer that does not fit the heap is an error, and the next one fits again", () => {
  expect(() => anchorsOf(new Uint8Array(64 * KiB * KiB), 8)).toThrow(/does not fit/);
  expect(anchorsOf(noise(256 * KiB), 8).prints.length).toBeGreaterThan(500);
});
