// Rebuilds a range of a packed content. Only the segments and windows that the range touches are read.

import { narrow } from "../core/buffers.ts";
import { Pacer } from "../core/pacer.ts";
import type { ByteRange } from "../core/streams.ts";
import { damagedPack } from "./binary.ts";
import { decodeWindow } from "./decode-window.ts";
import { PAGE_BYTES, type PageName } from "./pages.ts";
import { SegmentRead, type StoredSegment } from "./segment-read.ts";

/** The next segment's table is read this many windows early, so that its pages are on their way in time. */
const TABLE_LEAD_WINDOWS = 32;

/** Supplies reference pages. `expect` announces the pages of the coming windows, so that they can be read ahead. */
export interface PageSupply {
  expect(windows: readonly (readonly PageName[])[]): Promise<void>;
  /** Lends the pages of the next announced window. `use` must be synchronous, and copy what it wants to keep. */
  withNext<T>(use: (pages: Uint8Array[]) => T): Promise<T>;
}

function* readsFor(segments: readonly StoredSegment[], range: ByteRange): Generator<SegmentRead, undefined> {
  const rangeEnd = range.offset + range.length;
  let position = range.offset;
  for (const segment of segments) {
    const end = Math.min(segment.offset + segment.covers, rangeEnd);
    if (position < segment.offset || position >= end) continue;
    yield new SegmentRead(segment, position, end);
    position = end;
  }
  if (position < rangeEnd) throw damagedPack("lacks a segment");
}

/** `segments` are in the content's order. Every window is checked before any of its bytes is yielded. */
export async function* decodeRange(
  pages: PageSupply,
  segments: readonly StoredSegment[],
  range: ByteRange,
): AsyncGenerator<Uint8Array> {
  const announce = async (segment: SegmentRead): Promise<void> =>
    pages.expect((await segment.readTable()).map(({ sources }) => sources));
  const pacer = new Pacer();
  const reads = readsFor(segments, range);
  let current = reads.next().value;
  let coming: SegmentRead | undefined;
  try {
    if (current) await announce(current);
    for (; current; [current, coming] = [coming, undefined]) {
      coming = reads.next().value;
      let windowsLeft = current.windowCount;
      const lead = Math.min(TABLE_LEAD_WINDOWS, Math.floor(windowsLeft / 2));
      for await (const { entry, body } of current.windows()) {
        if (windowsLeft <= 2 * TABLE_LEAD_WINDOWS) coming?.start();
        const isPlain = entry.view === "raw" && entry.codec !== "zstd";
        // Token pages are often cached, so their cost is counted where they are tokenised, in planned-pages.ts.
        const pagesRead = entry.view === "raw" ? Math.max(1, entry.sources.length) : 1;
        await pacer.before(isPlain ? "pass" : "tokens", PAGE_BYTES * pagesRead);
        const raw = await pages.withNext((sources) => decodeWindow(entry, body, sources));
        yield narrow(raw, Math.max(0, range.offset - entry.start), range.offset + range.length - entry.start);
        if (--windowsLeft === lead && coming) await announce(coming);
      }
    }
  } finally {
    await Promise.all([current?.close(), coming?.close()]);
  }
}
