// The layout of a pack segment: a table of windows, then their bodies. See docs/pack-format.md.

import { equalBytes, KiB, MiB, utf8 } from "../core/bytes.ts";
import { VarveError } from "../core/errors.ts";
import { ByteReader, ByteWriter, damagedPack } from "./binary.ts";
import type { PageName, View } from "./pages.ts";

const MAGIC = utf8("VPAK");
const FORMAT_VERSION = 1;

/** A table always lies within this much of its segment's front, so one read fetches it. */
export const MAX_TABLE_BYTES = 256 * KiB;
/** What a window's source pages may add up to, which bounds a reader's memory. */
export const MAX_SOURCE_BYTES = 2 * MiB;

/** A position in these lists is the number that is stored. Only ever append. */
const VIEWS: readonly View[] = ["raw", "tokens"];
const CODECS = ["literal", "copy", "vcdiff", "patch"] as const;
const COMPRESSIONS = ["none", "brotli"] as const;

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
}

export interface EncodedWindow extends WindowHeader {
  body: Uint8Array;
}

export interface TableEntry extends WindowHeader {
  /** Where the body lies in the segment. */
  offset: number;
  length: number;
}

export function encodeTable(firstWindow: number, windows: readonly EncodedWindow[]): Uint8Array {
  const table = new ByteWriter();
  table.bytes(MAGIC);
  table.byte(FORMAT_VERSION);
  table.varint(firstWindow);
  table.varint(windows.length);
  const stated = new Set<number>();
  let lastPage = 0;
  for (const { view, codec, compression, sources, check, body } of windows) {
    table.byte((VIEWS.indexOf(view) << 6) | (COMPRESSIONS.indexOf(compression) << 4) | CODECS.indexOf(codec));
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

/** A newer release's data is not damage, and must not be recorded as such. */
function known<T>(value: T | undefined | false): T {
  if (value) return value;
  throw new VarveError(
    "InternalError",
    "This object was packed by a newer release of Varve. Upgrade to read it.",
  );
}

/** `front` is the start of a segment: all of it, or at least `MAX_TABLE_BYTES`. `firstWindow` is its place. */
export function decodeTable(front: Uint8Array, firstWindow: number): TableEntry[] {
  const table = new ByteReader(front);
  if (!equalBytes(table.bytes(MAGIC.length), MAGIC)) throw damagedPack("has no table");
  known(table.byte() === FORMAT_VERSION);
  if (table.varint() !== firstWindow) throw damagedPack("has a segment in the wrong place");
  const states = new Map<number, Uint8Array>();
  const entries: TableEntry[] = [];
  let number = 0;
  let offset = 0;
  for (let count = table.varint(); count > 0; count--) {
    const kind = table.byte();
    const view = known(VIEWS[kind >> 6]);
    const compression = known(COMPRESSIONS[(kind >> 4) & 3]);
    const codec = known(CODECS[kind & 15]);
    const length = table.varint();
    const check = table.uint32();
    const sources: PageName[] = [];
    for (let pages = table.varint(); pages > 0; pages--) {
      number += table.signed();
      const entry = view === "raw" ? null : (states.get(number) ?? table.sized());
      if (entry) states.set(number, entry);
      sources.push({ number, entry });
    }
    entries.push({ view, codec, compression, sources, check, offset, length });
    offset += length;
  }
  for (const entry of entries) entry.offset += table.position;
  return entries;
}
