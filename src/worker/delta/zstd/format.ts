// The frozen numbers of the zstd codec. docs/zstd-codec.md explains them.

import type { VarveError } from "../../../shared/errors.ts";
import { KiB } from "../../core/bytes.ts";
import { damagedPack } from "../binary.ts";

/** What one list of tokens may hold. These bound a reader's memory, and its time for one window. */
export interface Limits {
  matches: number;
  literals: number;
  /** Steps other than Table steps: gaps, compressed blocks, and stretches of other bytes. */
  pieces: number;
}

export const WINDOW_LIMITS: Limits = { matches: 96 * KiB, literals: 512 * KiB, pieces: 2048 };
export const SOURCE_LIMITS: Limits = { matches: 192 * KiB, literals: 768 * KiB, pieces: 4096 };
export const MAX_PIECE_BYTES = 256 * KiB;
/** For the alignment, and for the shifts of the matches' sources. */
export const MAX_SHIFTS = 8192;

/** A body can be longer than its window, since it holds new literals without their Huffman code. */
export function maxBodyBytes(windowBytes: number): number {
  return 2 * windowBytes + 4 * KiB;
}

/** A step's first byte. A table's is `table + 4 * kind + mode`. */
export const STEP = { bytes: 0, block: 1, gap: 2, table: 16 };
/** Huffman, literal lengths, offsets and match lengths. */
export const TABLE_KINDS = 4;

/** One of a block's entropy tables, as the block describes it. */
export interface Table {
  kind: number;
  mode: number;
  description: Uint8Array;
}

/** From `position` on, add `shift` to a position in one text to get its counterpart in the other. */
export interface Shift {
  position: number;
  shift: number;
}

export function malformed(): VarveError {
  return damagedPack("has malformed zstd tokens");
}
