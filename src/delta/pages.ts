// Contents are cut into pages. A page of the content being packed is a window; pages of the reference
// are what a window copies from.

import { KiB } from "../core/bytes.ts";
import { type ByteRange, type Chunks, rechunk } from "../core/streams.ts";
import type { TokenState } from "./tokens/index.ts";

export const PAGE_BYTES = 256 * KiB;

export type View = "raw" | "tokens";

/** Immutable bytes that can be read by range. */
export interface ByteSource {
  size: number;
  read(range: ByteRange): Chunks;
}

/** A page of a reference: raw, or in the token view when it comes with the state that it is entered in. */
export interface PageName {
  number: number;
  entry: TokenState | null;
}

/** The start of a window, with the token state that it is entered in. */
export interface Position {
  offset: number;
  entry: TokenState;
}

/** Gives the pages that one window copies from, in the order asked for. They last until the next call. */
export type PageLoader = (names: readonly PageName[]) => Promise<Uint8Array[]>;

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
