// A hash table from fingerprints to their places in a reference, both raw and as tokens. The encoder looks a window's
// anchors up in it to choose source pages. It also holds each page's tokeniser state and first zstd block. It can be
// built again at any time, and no reader needs it. Its size is bounded, because a larger reference gets sparser
// anchors.

import { discard, free } from "../core/buffers.ts";
import { concatBytes, GiB } from "../core/bytes.ts";
import { ByteReader, ByteWriter } from "./binary.ts";
import { anchorsOf, DENSEST_SPACING_BITS } from "./fingerprints.ts";
import { type ByteSource, PAGE_BYTES, pageCount, readPages, type View } from "./pages.ts";
import { INITIAL_STATE, type TokenState } from "./tokens/index.ts";
import type { TokenView } from "./views.ts";
import { tokenizeZlib, withoutChunkState } from "./zlib/index.ts";
import {
  BlockStream,
  type FoundInPage,
  type FrameState,
  stateFromBytes,
  stateToBytes,
} from "./zstd/blocks.ts";
import { blockOutlines } from "./zstd/outline.ts";

/** Raise this when the layout or anything that fills it changes. Cached indexes are then ignored. */
export const INDEX_VERSION = 3;

/** Rebuilding deflate for more than this would not fit one request's CPU time. */
export const MAX_TOKEN_VIEW_BYTES = 4 * GiB;
/** The same for zstd, which takes up to twice as long. */
export const MAX_ZSTD_BYTES = 2 * GiB;

/** One index covers what one invocation can read. A larger reference has several, each overlapping the next. */
const PAGES_PER_INDEX = (8 * GiB) / PAGE_BYTES;

const MAX_SLOTS = 2 ** 19;
/** Token pages can bring twice the anchors of raw ones, and an open hash table needs room to spare. */
const SLOTS_PER_RAW_ANCHOR = { raw: 1.5, tokens: 3.5 };
/** Bytes that recur all over say little about where a window came from. */
export const MAX_PLACES_PER_PRINT = 4;
const MAX_PROBES = 32;
const OFFSET_SHIFT = 4;

interface PageFacts {
  entry: TokenState;
  /** Zero when the page is its own token view. */
  tokenBytes: number;
}

/** A zstd block, from which a search for the following ones can start. */
export interface BlockEntry {
  offset: number;
  state: FrameState;
}

/** The first page of the index to use for the window at `page` of a content of `size` bytes. */
export function firstPageOfIndex(referenceSize: number, size: number, page: number): number {
  const pages = pageCount(referenceSize);
  if (pages <= PAGES_PER_INDEX) return 0;
  const step = PAGES_PER_INDEX / 2;
  const centred = (page * referenceSize) / size - step;
  return Math.max(0, Math.min(Math.round(centred / step) * step, pages - PAGES_PER_INDEX));
}

function dimensions(referenceSize: number): { spacingBits: number; slots: number } {
  const bytes = Math.min(referenceSize, PAGES_PER_INDEX * PAGE_BYTES);
  const demand = bytes * SLOTS_PER_RAW_ANCHOR[referenceSize <= MAX_TOKEN_VIEW_BYTES ? "tokens" : "raw"];
  const spacingBits = Math.max(DENSEST_SPACING_BITS, Math.ceil(Math.log2(demand / MAX_SLOTS)));
  return { spacingBits, slots: MAX_PROBES + Math.ceil(demand / 2 ** spacingBits) };
}

export class ReferenceIndex {
  readonly referenceSize: number;
  readonly firstPage: number;
  readonly spacingBits: number;
  /** `zlib` only if the reference has zlib streams. Otherwise `tokens` finds as much, and is quicker to read. */
  tokenView: TokenView = "tokens";
  /** Per slot: the view in the top bit, 15 bits of page, 16 of offset. Zero is free: no anchor is there. */
  readonly #places: Uint32Array;
  readonly #checks: Uint16Array;
  readonly #table: Uint8Array;
  readonly #pages: PageFacts[] = [];
  /** By page, the first zstd block that starts in it. */
  readonly #blocks = new Map<number, { offset: number; state: Uint8Array }>();

  private constructor(referenceSize: number, firstPage: number) {
    const { spacingBits, slots } = dimensions(referenceSize);
    this.referenceSize = referenceSize;
    this.firstPage = firstPage;
    this.spacingBits = spacingBits;
    this.#table = new Uint8Array(6 * slots);
    this.#places = new Uint32Array(this.#table.buffer, 0, slots);
    this.#checks = new Uint16Array(this.#table.buffer, 4 * slots, slots);
  }

  static async build(reference: ByteSource, firstPage: number): Promise<ReferenceIndex> {
    const index = new ReferenceIndex(reference.size, firstPage);
    let entry = INITIAL_STATE;
    let page = 0;
    const frames = new BlockStream();
    for await (const raw of readPages(reference, firstPage, PAGES_PER_INDEX)) {
      index.#add(raw, page, "raw");
      if (reference.size <= MAX_TOKEN_VIEW_BYTES) {
        const { tokens, exit, sawMore } = tokenizeZlib(raw, entry);
        if (sawMore) index.tokenView = "zlib";
        if (tokens) index.#add(tokens, page, "tokens");
        index.#pages.push({ entry, tokenBytes: tokens?.length ?? 0 });
        if (tokens) discard(tokens);
        entry = exit;
      }
      if (reference.size <= MAX_ZSTD_BYTES) index.#addBlocks(frames.add(raw));
      free(raw);
      page++;
    }
    return index;
  }

  static fromBytes(bytes: Uint8Array): ReferenceIndex {
    const reader = new ByteReader(bytes);
    const index = new ReferenceIndex(reader.varint(), reader.varint());
    if (reader.byte()) index.tokenView = "zlib";
    index.#table.set(reader.bytes(index.#table.length));
    for (let count = reader.varint(); count > 0; count--) {
      const offset = reader.varint();
      index.#blocks.set(Math.floor(offset / PAGE_BYTES), { offset, state: reader.sized().slice() });
    }
    while (!reader.done) index.#pages.push({ entry: reader.sized().slice(), tokenBytes: reader.varint() });
    return index;
  }

  toBytes(): Uint8Array {
    const [head, tail] = [new ByteWriter(), new ByteWriter()];
    head.varint(this.referenceSize);
    head.varint(this.firstPage);
    head.byte(Number(this.tokenView === "zlib"));
    tail.varint(this.#blocks.size);
    for (const { offset, state } of this.#blocks.values()) {
      tail.varint(offset);
      tail.sized(state);
    }
    for (const { entry, tokenBytes } of this.#pages) {
      tail.sized(entry);
      tail.varint(tokenBytes);
    }
    return concatBytes([head.finish(), this.#table, tail.finish()]);
  }

  /** Frees the table. The index cannot be used afterwards. */
  discard(): void {
    discard(this.#table);
  }

  get hasTokens(): boolean {
    return this.#pages.some(({ tokenBytes }) => tokenBytes > 0);
  }

  get hasZstd(): boolean {
    return this.#blocks.size > 0;
  }

  /** Where to start looking for the zstd blocks that reach into these bytes. Null if there are none. */
  blockEntryFor(start: number, end: number): BlockEntry | null {
    const first = Math.floor(start / PAGE_BYTES);
    const own = this.#blocks.get(first);
    let found = own && own.offset <= start ? own : (this.#blocks.get(first - 1) ?? own);
    for (let page = first + 1; !found && page < pageCount(end); page++) found = this.#blocks.get(page);
    return found ? { offset: found.offset, state: stateFromBytes(found.state) } : null;
  }

  hasTokensAt(page: number): boolean {
    return Boolean(this.#pages[page]?.tokenBytes);
  }

  entryOf(page: number): TokenState {
    const entry = this.#pages[page]?.entry ?? INITIAL_STATE;
    return this.tokenView === "zlib" ? entry : withoutChunkState(entry);
  }

  pageBytes(page: number, view: View): number {
    const tokenBytes = view !== "raw" ? this.#pages[page]?.tokenBytes : 0;
    return tokenBytes || Math.min(PAGE_BYTES, this.referenceSize - page * PAGE_BYTES);
  }

  /** Calls `found` with each place of a fingerprint. The offset in the page is rounded down to 16 bytes. */
  find(print: number, view: View, found: (page: number, offset: number) => void): void {
    this.#probe(print, (place) => {
      const page = this.firstPage + ((place >>> 16) & 0x7fff);
      const servesView = place >>> 31 ? view !== "raw" : view === "raw" || !this.hasTokensAt(page);
      if (servesView) found(page, (place & 0xffff) << OFFSET_SHIFT);
    });
  }

  /** Visits the places kept for a fingerprint. Gives the free slot after them, or -1 if it is too far. */
  #probe(print: number, visit: (place: number) => void): number {
    const home = Math.floor(((print >>> 0) / 2 ** 32) * (this.#places.length - MAX_PROBES));
    for (let slot = home; slot < home + MAX_PROBES; slot++) {
      const place = this.#places[slot];
      if (!place) return slot;
      if (this.#checks[slot] === (print & 0xffff)) visit(place);
    }
    return -1;
  }

  /** Indexes the outlines of zstd blocks. Their anchors are filed as tokens, each at its block's start. */
  #addBlocks({ bytes, offset, blocks }: FoundInPage): void {
    const outlines = blockOutlines(bytes, blocks);
    for (const [at, block] of blocks.entries()) {
      const start = offset + block.offset;
      const page = Math.floor(start / PAGE_BYTES);
      if (!this.#blocks.has(page))
        this.#blocks.set(page, { offset: start, state: stateToBytes(block.entry) });
      this.#add(outlines[at] ?? new Uint8Array(), page, "tokens", start % PAGE_BYTES);
    }
    discard(...outlines);
  }

  #add(bytes: Uint8Array, page: number, view: View, sharedOffset?: number): void {
    const tag = view === "tokens" ? 0x8000 | page : page;
    const { prints, offsets } = anchorsOf(bytes, this.spacingBits);
    prints.forEach((print, anchor) => {
      let kept = 0;
      const slot = this.#probe(print, (place) => {
        // Only places in the same view count. One on the same page is enough, so it counts as the limit.
        if (place >>> 31 === tag >>> 15) kept += place >>> 16 === tag ? MAX_PLACES_PER_PRINT : 1;
      });
      if (slot < 0 || kept >= MAX_PLACES_PER_PRINT) return;
      this.#places[slot] = (tag << 16) | ((sharedOffset ?? offsets[anchor] ?? 0) >>> OFFSET_SHIFT);
      this.#checks[slot] = print;
    });
    discard(prints, offsets);
  }
}
