// A reference is cut into pages. The content being packed is cut into windows of at most a page's size (windows.ts),
// each of which copies from a few pages. A view is the form in which both are compared: raw, or as deflate tokens.

import { sole } from "../core/buffers.ts";
import { KiB, toBase64 } from "../core/bytes.ts";
import { type ByteRange, type Chunks, type EarlyRead, rechunk } from "../core/streams.ts";
import type { TokenState } from "./tokens/index.ts";
import { TOKEN_VIEWS, type TokenView } from "./views.ts";

export const PAGE_BYTES = 256 * KiB;

export type View = "raw" | TokenView;

/** Immutable bytes that can be read by range. */
export interface ByteSource {
  size: number;
  read(range: ByteRange): Chunks;
}

/** Immutable bytes whose reads can be started before they are consumed. */
export interface EarlySource {
  size: number;
  open(range: ByteRange): EarlyRead;
}

/** Names a page of a reference in one view. `entry` is the tokeniser's state at the page's start, or null if raw. */
export interface PageName {
  number: number;
  entry: TokenState | null;
  /** Which token view; `tokens` if left out. */
  view?: TokenView;
}

/** The start of a window: all that the encoder needs to go on from there in a later invocation. */
export interface Position {
  offset: number;
  entry: TokenState;
  /** The `FrameState` of zstd/blocks.ts as bytes, if zstd blocks are looked for. */
  frames?: Uint8Array | undefined;
}

/** Gives the pages that one window copies from, in the order asked for. They last until the next call. */
export type PageLoader = (names: readonly PageName[]) => Promise<Uint8Array[]>;

/** Somewhere in memory to keep pages. It may drop any of them at any time. */
export interface PageCache {
  /** How many pages it takes, at the least, before it drops the first. */
  capacity: number;
  has(name: PageName): boolean;
  get(name: PageName): Uint8Array | null;
  /** The same without a copy. Another request may overwrite it at the next wait. */
  peek(name: PageName): Uint8Array | null;
  /** Keeps a page. One that is not `wanted` again soon is kept only if there is room to spare. */
  put(name: PageName, page: Uint8Array, wanted: boolean): void;
}

/** Remembered, since a download asks for each key many times and base64 is slow. */
const tokenPageKeys = new WeakMap<PageName, string>();

export function pageKey(name: PageName): string {
  const { number, entry, view = "tokens" } = name;
  if (entry === null) return `${number} raw`;
  const key = tokenPageKeys.get(name) ?? `${number} ${view} ${toBase64(entry)}`;
  tokenPageKeys.set(name, key);
  return key;
}

export function rawOf({ number }: PageName): PageName {
  return { number, entry: null };
}

/** The page in the view that its name asks for: `raw` itself, or new bytes. */
export function viewOf(raw: Uint8Array, { entry, view = "tokens" }: PageName): Uint8Array {
  // A page without deflate in it is its own token view.
  return entry === null ? raw : sole(TOKEN_VIEWS[view].tokenize(raw, entry).tokens ?? new Uint8Array(raw));
}

export function pageCount(size: number): number {
  return Math.ceil(size / PAGE_BYTES);
}

/** The bytes of `count` pages from `first` on, as far as the content goes. */
export function pageRange(size: number, first: number, count = 1): ByteRange {
  const offset = first * PAGE_BYTES;
  return { offset, length: Math.min(count * PAGE_BYTES, size - offset) };
}

export function readPages(source: ByteSource, first: number, count: number): AsyncGenerator<Uint8Array> {
  return rechunk(source.read(pageRange(source.size, first, count)), PAGE_BYTES);
}
