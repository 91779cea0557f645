// The token view: one page of a content with deflate's Huffman layer undone. See docs/token-view.md.

import { VarveError } from "../../core/errors.ts";

/** Where a page begins, as opaque bytes: empty outside deflate, typically 40 to 110 bytes inside. */
export type TokenState = Uint8Array;

export interface TokenizedPage {
  /** Null when the page holds nothing to see through, or would outgrow `maxTokenBytes`: use it raw. */
  tokens: Uint8Array | null;
  /** The entry state of the next page. */
  exit: TokenState;
}

/** The entry state of a content's first page. */
export const INITIAL_STATE: TokenState = new Uint8Array(0);

export const MAX_STATE_BYTES = 320;

export function maxTokenBytes(pageBytes: number): number {
  return 2 * pageBytes + 4096;
}

/** Never fails, whatever the page holds. The result depends on the two arguments alone. */
export function tokenize(_page: Uint8Array, entry: TokenState): TokenizedPage {
  return { tokens: null, exit: entry };
}

/** Rebuilds a page from its tokens alone. Malformed tokens throw `DataDamaged` or give wrong bytes. */
export function detokenize(_tokens: Uint8Array, _pageBytes: number): Uint8Array {
  throw new VarveError("DataDamaged", "The page's tokens are malformed.");
}
