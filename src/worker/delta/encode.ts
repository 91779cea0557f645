// Encodes one segment of a pack. The caller stores and verifies each segment on its own and saves the position after
// it, so neither memory nor the time of one invocation limits a content's size.

import { free } from "../core/buffers.ts";
import { MiB } from "../core/bytes.ts";
import { type EncoderTools, WindowEncoder } from "./encode-window.ts";
import { type EncodedWindow, encodeTable, MAX_TABLE_BYTES } from "./format.ts";
import type { ByteSource, Position } from "./pages.ts";
import { MAX_ZSTD_BYTES } from "./reference-index.ts";
import { MAX_SEGMENT_WINDOWS } from "./slice-sizes.ts";
import { INITIAL_STATE } from "./tokens/index.ts";
import { readWindows } from "./windows.ts";
import { OUTSIDE_FRAMES, stateFromBytes, stateToBytes } from "./zstd/blocks.ts";

const FULL_SEGMENT_BYTES = 3 * MiB;
/** An upper bound on a table's bytes for one window or one source page, without token states. */
const TABLE_FIELD_BYTES = 15;

export const START: Position = { offset: 0, entry: INITIAL_STATE };

export interface Segment {
  /** Joined, these are the segment. */
  chunks: Uint8Array[];
  length: number;
  next: Position;
}

function tableBytesOf({ sources }: EncodedWindow): number {
  return sources.reduce(
    (total, { entry }) => total + TABLE_FIELD_BYTES + (entry?.length ?? 0),
    TABLE_FIELD_BYTES,
  );
}

export interface SegmentOptions {
  /** Encoding stops, and gives null, once the segment is larger. */
  maxBytes: number;
  /** Sees each window's bytes as they go into the segment. */
  onWindow?: (raw: Uint8Array) => void;
}

export async function encodeSegment(
  tools: EncoderTools,
  content: ByteSource,
  from: Position,
  { maxBytes, onWindow }: SegmentOptions,
): Promise<Segment | null> {
  const encoder = new WindowEncoder(tools, content.size, from);
  const windows: EncodedWindow[] = [];
  let [offset, bodyBytes, tableBytes] = [from.offset, 0, 0];
  const triesZstd = tools.index.hasZstd && content.size <= MAX_ZSTD_BYTES;
  let frames = from.frames ? stateFromBytes(from.frames) : OUTSIDE_FRAMES;
  for await (const cut of readWindows(content, from.offset, MAX_SEGMENT_WINDOWS, triesZstd ? frames : null)) {
    const { raw } = cut;
    const window = await encoder.encode(cut);
    frames = cut.exit;
    onWindow?.(raw);
    windows.push(window);
    offset += raw.length;
    if (window.body !== raw) free(raw);

    bodyBytes += window.body.length;
    tableBytes += tableBytesOf(window);
    if (bodyBytes > maxBytes) return null;
    if (bodyBytes >= FULL_SEGMENT_BYTES || tableBytes >= MAX_TABLE_BYTES / 2) break;
  }
  const table = encodeTable(from.offset, windows, offset === content.size);
  const length = table.length + bodyBytes;
  if (length > maxBytes) return null;
  return {
    chunks: [table, ...windows.map(({ body }) => body)],
    length,
    next: { offset, entry: await encoder.entry(), frames: triesZstd ? stateToBytes(frames) : undefined },
  };
}
