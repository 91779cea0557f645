// Packs and unpacks in memory, with the Worker's own encoder and decoder.

import xdeltaModule from "xdelta3-wasm/src/native/xdelta3.wasm";
import type { ByteRange } from "../../src/worker/core/streams.ts";
import { Xdelta } from "../../src/worker/delta/codecs/xdelta.ts";
import { decodeRange } from "../../src/worker/delta/decode.ts";
import { encodeSegment, START } from "../../src/worker/delta/encode.ts";
import { decodeTable } from "../../src/worker/delta/format.ts";
import { PageReader } from "../../src/worker/delta/page-reader.ts";
import { pageCount } from "../../src/worker/delta/pages.ts";
import { PlannedPages } from "../../src/worker/delta/planned-pages.ts";
import { ReferenceIndex } from "../../src/worker/delta/reference-index.ts";

export const xdelta = new Xdelta(xdeltaModule);

export interface PackedSegment {
  bytes: Buffer;
  offset: number;
  covers: number;
}

/** Gives its bytes in uneven chunks, and notes every read. */
export function sourceOf(bytes: Uint8Array) {
  const reads: ByteRange[] = [];
  async function* read({ offset, length }: ByteRange) {
    reads.push({ offset, length });
    for (let at = offset; at < offset + length; at += 100_003) {
      yield bytes.subarray(at, Math.min(at + 100_003, offset + length));
    }
  }
  const open = (range: ByteRange) => ({ start() {}, chunks: () => read(range), async close() {} });
  return { size: bytes.length, read, open, reads };
}

export async function pack(reference: Uint8Array, content: Uint8Array) {
  const built = await ReferenceIndex.build(sourceOf(reference), 0);
  const index = ReferenceIndex.fromBytes(built.toBytes());
  const pages = new PageReader(sourceOf(reference), pageCount(content.length));
  const segments: PackedSegment[] = [];
  for (let from = START; from.offset < content.length; ) {
    const tools = { xdelta, index, loadPages: pages.load };
    const segment = await encodeSegment(tools, sourceOf(content), from, { maxBytes: Infinity });
    if (!segment) throw new Error("A segment outgrew an infinite limit.");
    segments.push({
      bytes: Buffer.concat(segment.chunks),
      offset: from.offset,
      covers: segment.next.offset - from.offset,
    });
    from = segment.next;
  }
  return {
    segments,
    ratio: segments.reduce((total, { bytes }) => total + bytes.length, 0) / content.length,
    windows: segments.flatMap(({ bytes, ...place }) => decodeTable(bytes, place)),
  };
}

export async function unpack(reference: Uint8Array, segments: PackedSegment[], wanted?: ByteRange) {
  const range = wanted ?? { offset: 0, length: segments.reduce((total, { covers }) => total + covers, 0) };
  const source = sourceOf(reference);
  const stored = segments.map(({ bytes, ...place }) => ({ ...sourceOf(bytes), ...place }));
  const pages = new PlannedPages(source, null);
  const bytes = Buffer.concat(await Array.fromAsync(decodeRange(pages, stored, range)));
  return { bytes, referenceReads: source.reads, packReads: stored.flatMap(({ reads }) => reads) };
}
