// Contents are cut into pages. A page of the content being packed is a window; pages of the reference
// are what a window copies from.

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

/** The same, for a reader that knows beforehand what it will need. */
export interface EarlySource {
  size: number;
  open(range: ByteRange): EarlyRead;
}

/** A page of a reference: raw, or in a token view when it comes with the state that it is entered in. */
export interface PageName {
  number: number;
  entry: TokenState | null;
  /** Which one; `tokens` if left out. */
  view?: TokenView;
}

/** The start of a window, with the token state that it is entered in. */
export interface Position {
  offset: number;
  entry: TokenState;
  /** Where the search for zstd's blocks stands, if there is one. */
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
  /** Keeps a page that is `wanted` again soon, and of the others those that it has room for. */
  put(name: PageName, page: Uint8Array, wanted: boolean): void;
}

/** A download asks for each key many times. */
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
