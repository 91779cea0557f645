// Rebuilds a range of a packed content. Only the segments and windows that the range touches are read.

import { free, narrow, sole } from "../core/buffers.ts";
import { concatBytes } from "../core/bytes.ts";
import { crc32 } from "../core/crc.ts";
import { hasCode } from "../core/errors.ts";
import { type ByteRange, type Chunks, collect } from "../core/streams.ts";
import { damagedPack } from "./binary.ts";
import { decompress } from "./codecs/brotli.ts";
import { decodeCopy } from "./codecs/copy.ts";
import { decodePatch } from "./codecs/patch.ts";
import type { Xdelta } from "./codecs/xdelta.ts";
import { type Codec, decodeTable, MAX_TABLE_BYTES, type TableEntry } from "./format.ts";
import { type ByteSource, PAGE_BYTES, type PageLoader, pageCount, pageRange } from "./pages.ts";
import { detokenize, maxTokenBytes } from "./tokens/index.ts";

export interface DecoderTools {
  xdelta: Xdelta;
  loadPages: PageLoader;
}

export interface StoredSegment extends ByteSource {
  /** Where in the content it belongs, and how many bytes it rebuilds. */
  offset: number;
  covers: number;
}

type Decoder = (plain: Uint8Array, pages: Uint8Array[], maxBytes: number, xdelta: Xdelta) => Uint8Array;

const DECODERS: Record<Codec, Decoder> = {
  literal: (plain) => plain,
  copy: decodeCopy,
  vcdiff: (plain, pages, maxBytes, xdelta) => xdelta.decode(plain, pages, maxBytes),
  patch: decodePatch,
};

function decodeWindow(
  xdelta: Xdelta,
  entry: TableEntry,
  body: Uint8Array,
  pages: Uint8Array[],
  length: number,
): Uint8Array {
  const maxBytes = entry.view === "raw" ? length : maxTokenBytes(length);
  try {
    const plain = entry.compression === "brotli" ? decompress(body, maxBytes + 64) : body;
    const viewed = DECODERS[entry.codec](plain, pages, maxBytes, xdelta);
    const raw = entry.view === "raw" ? viewed : sole(detokenize(viewed, length));
    for (const step of [plain, viewed]) if (step !== raw) free(step);
    return raw;
  } catch (error) {
    throw hasCode(error, "DataDamaged", "InternalError") ? error : damagedPack("cannot be decoded", error);
  }
}

/** The bytes from `start` to `end` of a segment whose `front` is at hand. */
async function* bytesOf(segment: ByteSource, front: Uint8Array, start: number, end: number): Chunks {
  if (start < front.length) yield front.subarray(start, end);
  const offset = Math.max(start, front.length);
  if (offset < end) yield* segment.read({ offset, length: end - offset });
}

/** Pairs consecutive entries with their bodies, which come in one read. */
async function* withBodies(
  segment: ByteSource,
  front: Uint8Array,
  entries: TableEntry[],
): AsyncGenerator<[TableEntry, Uint8Array]> {
  const [first, last] = [entries[0], entries.at(-1)];
  if (!first || !last) return;
  let next = 0;
  let held: Uint8Array = new Uint8Array(0);
  for await (const chunk of bytesOf(segment, front, first.offset, last.offset + last.length)) {
    held = held.length === 0 ? chunk : concatBytes([held, chunk]);
    for (let entry = entries[next]; entry && entry.length <= held.length; entry = entries[++next]) {
      yield [entry, held.subarray(0, entry.length)];
      held = held.subarray(entry.length);
    }
  }
  if (next < entries.length) throw damagedPack("ends early");
}

async function* decodeSegment(
  tools: DecoderTools,
  segment: StoredSegment,
  start: number,
  end: number,
): Chunks {
  const frontBytes = Math.min(segment.size, MAX_TABLE_BYTES);
  const front = await collect(segment.read({ offset: 0, length: frontBytes }), frontBytes);
  const table = decodeTable(front, segment.offset / PAGE_BYTES);
  const last = table.at(-1);
  if (!last || table.length !== pageCount(segment.covers) || last.offset + last.length !== segment.size) {
    throw damagedPack("has a table that does not fit it");
  }
  let number = Math.floor(start / PAGE_BYTES);
  for await (const [entry, body] of withBodies(segment, front, table.slice(number, pageCount(end)))) {
    const { offset, length } = pageRange(segment.covers, number++);
    const raw = decodeWindow(tools.xdelta, entry, body, await tools.loadPages(entry.sources), length);
    if (raw.length !== length || crc32(raw) !== entry.check) throw damagedPack("rebuilds the wrong bytes");
    yield narrow(raw, Math.max(0, start - offset), end - offset);
  }
}

/** Every window is checked before any of it leaves. */
export async function* decodeRange(
  tools: DecoderTools,
  segments: readonly StoredSegment[],
  { offset, length }: ByteRange,
): AsyncGenerator<Uint8Array> {
  let position = offset;
  for (const segment of segments) {
    const end = Math.min(segment.offset + segment.covers, offset + length);
    if (position < segment.offset || position >= end) continue;
    yield* decodeSegment(tools, segment, position - segment.offset, end - segment.offset);
    position = end;
  }
  if (position < offset + length) throw damagedPack("lacks a segment");
}
