// Texts, and the many ways in which libzstd can be told to compress them.

import { readFileSync } from "node:fs";
import { constants, zstdCompressSync } from "node:zlib";
import { growHeap, withKernels } from "../../../src/worker/core/kernels.ts";
import { ByteReader } from "../../../src/worker/delta/binary.ts";
import { findBlocks, OUTSIDE_FRAMES } from "../../../src/worker/delta/zstd/blocks.ts";
import { encodeZstd } from "../../../src/worker/delta/zstd/encode.ts";
import { MAX_PIECE_BYTES, WINDOW_LIMITS } from "../../../src/worker/delta/zstd/format.ts";
import { FIELD, REPEAT_CODES, TokenList } from "../../../src/worker/delta/zstd/tokens.ts";
import { noise } from "../../support/data.ts";
import { type Dice, dice } from "../tokens/support.ts";

/** Node has no name for this parameter. */
const TARGET_BLOCK_BYTES = 130;

export function zstd(text: string | Uint8Array, level = 3, params: Record<number, number> = {}): Buffer {
  return zstdCompressSync(text, { params: { [constants.ZSTD_c_compressionLevel]: level, ...params } });
}

/** Lines of words, of which a few are common, as in prose. */
export function lines(count: number, seed = 1): string[] {
  const roll = dice(seed);
  const word = () => Array.from({ length: 2 + roll(9) }, () => "eeettaaoinshrdlucmfwyp"[roll(22)]).join("");
  const words = Array.from({ length: 3000 }, word);
  const phrases = Array.from({ length: 900 }, () =>
    Array.from({ length: 1 + roll(4) }, () => words[roll(1 + roll(3000))]).join(" "),
  );
  return Array.from({ length: count }, (_, id) => {
    const text = Array.from({ length: 2 + roll(9) }, () => phrases[roll(1 + roll(900))]).join(" ");
    return `${id}\t${text}\t${roll(1000)}\n`;
  });
}

/** With lines changed, dropped and added. */
export function revised(original: readonly string[], edits: number, seed = 1): string[] {
  const [roll, copy] = [dice(seed), [...original]];
  for (let edit = 0; edit < edits; edit++)
    copy.splice(roll(copy.length), roll(2), ...lines(roll(3), roll(999)));
  return copy;
}

/** Stretches that bring out raw, repeated and coded literals, long runs and matches, and every kind of block. */
export function mixedText(roll: Dice): Buffer {
  const kinds = [
    () => Buffer.from(lines(1 + roll(150), roll(9)).join("")),
    () => noise(roll(3000), roll(9)),
    () => noise(roll(3000), roll(9)).map((byte) => byte & 7),
    () => noise(roll(3000), roll(9)).map((byte) => Math.clz32(byte)),
    () => Buffer.alloc(roll(2 ** roll(18)), roll(3)),
    () => Buffer.from(Array.from({ length: roll(300) }, () => `the same old line${"xyz"[roll(3)]}`).join("")),
  ];
  return Buffer.concat(Array.from({ length: 1 + roll(6) }, () => kinds[roll(kinds.length)]()));
}

export function anyCompressor(roll: Dice): (text: Uint8Array) => Buffer {
  const level = [-5, 1, 3, 3, 6, 10, 16, 19][roll(8)];
  const params = {
    [constants.ZSTD_c_checksumFlag]: roll(2),
    [constants.ZSTD_c_contentSizeFlag]: roll(2),
    [constants.ZSTD_c_windowLog]: 10 + roll(10),
    [TARGET_BLOCK_BYTES]: roll(3) ? 0 : 1340,
  };
  return (text) => zstd(text, level, params);
}

/** A frame of one block that no compressor would write: one code of each kind, and noise for their extra bits. */
export function oddFrame(count: number, [run, offset, match]: number[], extraBits: number, literals: number) {
  const stream = noise((count * extraBits + 8) >> 3, count);
  const endMark = 1 << ((count * extraBits) & 7);
  stream[stream.length - 1] = (stream[stream.length - 1] & (endMark - 1)) | endMark;
  const counted = count < 0x7f00 ? [128 + (count >> 8), count] : [255, count, (count - 0x7f00) >> 8];
  const literalsHead = [(literals << 4) | 13, literals >> 4, literals >> 12, 33];
  const content = Buffer.concat([Buffer.of(...literalsHead, ...counted, 0x54, run, offset, match), stream]);
  const header = (content.length << 3) | 5;
  return Buffer.concat([
    Buffer.of(0x28, 0xb5, 0x2f, 0xfd, 0, 0x58, header, header >> 8, header >> 16),
    content,
  ]);
}

export function blocksOf(bytes: Uint8Array) {
  return findBlocks(bytes, OUTSIDE_FRAMES).blocks;
}

/** The body for one window against the whole of a short reference. */
export function encodeWhole(raw: Uint8Array, reference: Uint8Array): Uint8Array | null {
  const stretch = { start: 0, end: reference.length, blocks: blocksOf(reference) };
  return encodeZstd(raw, blocksOf(raw), [reference], [stretch]);
}

/** Carries out the tokens of all compressed blocks. If that gives the text, they are what RFC 8878 means. */
export function textOf(bytes: Uint8Array): Buffer {
  const blocks = blocksOf(bytes);
  growHeap();
  return withKernels((kernels, heap) => {
    const list = new TokenList(kernels, heap, WINDOW_LIMITS, heap.allocate(MAX_PIECE_BYTES));
    for (const { offset, length } of blocks) list.addBlock([bytes.subarray(offset, offset + length)]);
    const { count, matches, literals } = list.close();
    const text = Buffer.alloc(matches[4 * count + 4 + FIELD.start]);
    let latest = [1, 4, 8];
    for (let at = 4; at <= 4 * count + 4; at += 4) {
      const [literalsStart, , position, start, literalsEnd, value, end] = matches.subarray(at - 3, at + 4);
      text.set(literals.subarray(literalsStart, literalsEnd), position);
      const rank = value > REPEAT_CODES ? 0 : value + Number(start === position);
      const offset = [value - REPEAT_CODES, ...latest, latest[0] - 1][rank];
      latest = [offset, ...latest.filter((_, place) => place !== rank - 1)].slice(0, 3);
      for (let to = start; to < Math.min(end, text.length); to++) text[to] = text[to - offset];
    }
    return text;
  });
}

/** Bodies that an earlier encoder wrote, each with its reference, and its window's length and CRC-32. */
export function goldenBodies() {
  const reader = new ByteReader(readFileSync(new URL("fixtures/every-part.bodies", import.meta.url)));
  const samples = [];
  while (!reader.done)
    samples.push({
      reference: reader.sized(),
      body: reader.sized(),
      length: reader.varint(),
      check: reader.uint32(),
    });
  return samples;
}
