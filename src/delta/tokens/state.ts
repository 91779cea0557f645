// What the tokeniser is in the middle of, and how that is stored between two pages.

import { malformed, Reader, Writer } from "./format.ts";

/** Where a page begins, as opaque bytes: empty outside deflate, typically about 80 bytes inside. */
export type TokenState = Uint8Array;

/** The entry state of a content's first page. */
export const INITIAL_STATE: TokenState = new Uint8Array(0);

export const MAX_STATE_BYTES = 320;

export const Mode = {
  /** Looking for a gzip or zip header. */
  Scan: 0,
  /** In the variable fields between such a header and its deflate stream. */
  Fields: 1,
  /** Before a block's header. */
  Block: 2,
  /** In a stored block's data. */
  Stored: 3,
} as const;

export interface State {
  mode: number;
  /** Fields: the gzip flags still to be served. Block: unused bits that start the carry. Stored: BFINAL. */
  flags: number;
  /** Fields and Stored: bytes still to pass. */
  remaining: number;
  /** Bytes to parse before the page, which stand in for a header or symbol that began earlier. */
  carry: Uint8Array;
}

export function encodeState({ mode, flags, remaining, carry }: State): TokenState {
  if (mode === Mode.Scan && carry.length === 0) return INITIAL_STATE;
  const writer = new Writer(MAX_STATE_BYTES);
  writer.byte((flags << 2) | mode);
  if (hasRemaining(mode)) writer.varint(remaining);
  writer.copy(carry, 0, carry.length);
  return writer.written().slice();
}

export function decodeState(bytes: TokenState): State {
  const reader = new Reader(bytes);
  const first = reader.done ? Mode.Scan : reader.byte();
  const mode = first & 3;
  const remaining = hasRemaining(mode) ? reader.varint() : 0;
  const flags = first >> 2;
  const carry = bytes.subarray(reader.at);
  if (bytes.length > MAX_STATE_BYTES || (mode === Mode.Block && flags > Math.min(7, carry.length * 8))) {
    throw malformed();
  }
  return { mode, flags, remaining, carry };
}

function hasRemaining(mode: number): boolean {
  return mode === Mode.Fields || mode === Mode.Stored;
}
