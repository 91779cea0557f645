// The layout of a pack segment: a table of windows, then their bodies. See docs/pack-format.md.

import { VarveError } from "../../shared/errors.ts";
import { equalBytes, KiB, MiB, utf8 } from "../core/bytes.ts";
import { ByteReader, ByteWriter, damagedPack } from "./binary.ts";
import { PAGE_BYTES, type PageName, type View } from "./pages.ts";

const MAGIC = utf8("VPAK");

/** A table always lies within this much of its segment's front, so one read fetches it. */
export const MAX_TABLE_BYTES = 256 * KiB;
/** What a window's source pages may add up to, which bounds a reader's memory. */
export const MAX_SOURCE_BYTES = 2 * MiB;

/** A position in these lists is the number that is stored. Only ever append. */
const VIEWS: readonly View[] = ["raw", "tokens", "zlib"];
const CODECS = ["literal", "copy", "vcdiff", "patch", "zstd"] as const;
const COMPRESSIONS = ["none", "brotli"] as const;

/** How many entries of those lists each version of the format has, from version 1 on. */
const VERSIONS = [
  { views: 2, codecs: 4 },
  { views: VIEWS.length, codecs: CODECS.length },
];

export type Codec = (typeof CODECS)[number];
export type Compression = (typeof COMPRESSIONS)[number];

export interface WindowHeader {
  view: View;
  codec: Codec;
  compression: Compression;
  /** Joined in this order, they are what the codec copies from. */
  sources: PageName[];
  /** CRC-32 of the content's own bytes in this window. */
  check: number;
  /** The window's length in the content. */
  covers: number;
}

export interface EncodedWindow extends WindowHeader {
  body: Uint8Array;
}

export interface TableEntry extends WindowHeader {
  /** Where the body lies in the segment. */
  offset: number;
  length: number;
  /** Where the window lies in the content. */
  start: number;
}

/** Where in the content a segment belongs, and how many bytes it rebuilds. */
export interface SegmentPlace {
  offset: number;
  covers: number;
}

/** Version 1 is written wherever it will do, so that older releases can read as much as possible. */
function fitsVersion1(offset: number, windows: readonly WindowHeader[], endsContent: boolean): boolean {
  const [{ views = 0, codecs = 0 } = {}] = VERSIONS;
  return (
    offset % PAGE_BYTES === 0 &&
    windows.every(({ view, codec }) => VIEWS.indexOf(view) < views && CODECS.indexOf(codec) < codecs) &&
    windows.every(({ covers }, at) => covers === PAGE_BYTES || (endsContent && at === windows.length - 1))
  );
}

/** `offset` is where the segment starts in the content. */
export function encodeTable(
  offset: number,
  windows: readonly EncodedWindow[],
  endsContent: boolean,
): Uint8Array {
  const version = fitsVersion1(offset, windows, endsContent) ? 1 : 2;
  const table = new ByteWriter();
  table.bytes(MAGIC);
  table.byte(version);
  table.varint(version === 1 ? offset / PAGE_BYTES : offset);
  table.varint(windows.length);
  const stated = new Set<number>();
  let lastPage = 0;
  for (const { view, codec, compression, sources, check, covers, body } of windows) {
    table.byte((VIEWS.indexOf(view) << 6) | (COMPRESSIONS.indexOf(compression) << 4) | CODECS.indexOf(codec));
    if (version > 1) table.varint(PAGE_BYTES - covers);
    table.varint(body.length);
    table.uint32(check);
    table.varint(sources.length);
    for (const { number, entry } of sources) {
      table.signed(number - lastPage);
      lastPage = number;
      if (entry === null || stated.has(number)) continue;
      table.sized(entry);
      stated.add(number);
    }
  }
  return table.finish();
}

/** An unknown version, view or codec comes from a newer release. It must not be recorded as damage. */
function requireKnown<T>(value: T | undefined | false): T {
  if (value) return value;
  throw new VarveError(
    "InternalError",
    "This object was packed by a newer release of Varve. Upgrade to read it.",
  );
}

export function inconsistentTable(): VarveError {
  return damagedPack("has a table that does not fit it");
}

/** `front` is the start of a segment: all of it, or at least `MAX_TABLE_BYTES`. */
export function decodeTable(front: Uint8Array, place: SegmentPlace): TableEntry[] {
  const table = new ByteReader(front);
  if (!equalBytes(table.bytes(MAGIC.length), MAGIC)) throw damagedPack("has no table");
  const version = table.byte();
  const { views, codecs } = requireKnown(VERSIONS[version - 1]);
  if (table.varint() * (version === 1 ? PAGE_BYTES : 1) !== place.offset)
    throw damagedPack("has a segment in the wrong place");
  const states = new Map<number, Uint8Array>();
  const entries: TableEntry[] = [];
  let number = 0;
  let offset = 0;
  let start = place.offset;
  const end = place.offset + place.covers;
  for (let count = table.varint(); count > 0; count--) {
    const kind = table.byte();
    const view = requireKnown(kind >> 6 < views && VIEWS[kind >> 6]);
    const compression = requireKnown(COMPRESSIONS[(kind >> 4) & 3]);
    const codec = requireKnown((kind & 15) < codecs && CODECS[kind & 15]);
    const covers = version === 1 ? Math.min(PAGE_BYTES, end - start) : PAGE_BYTES - table.varint();
    if (covers <= 0) throw inconsistentTable();
    const length = table.varint();
    const check = table.uint32();
    const sources: PageName[] = [];
    for (let pages = table.varint(); pages > 0; pages--) {
      number += table.signed();
      const entry = view === "raw" ? null : (states.get(number) ?? table.sized());
      if (entry) states.set(number, entry);
      sources.push({ number, entry, ...(view !== "raw" && { view }) });
    }
    entries.push({ view, codec, compression, sources, check, covers, offset, length, start });
    offset += length;
    start += covers;
  }
  if (start !== end) throw inconsistentTable();
  for (const entry of entries) entry.offset += table.position;
  return entries;
}
