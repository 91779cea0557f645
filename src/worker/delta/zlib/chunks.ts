// PostgreSQL's custom format cuts each table's zlib stream into chunks, each after a header with its length. This
// takes those headers out of a page, so that the stream is in one piece, and puts them back. Whatever is taken out is
// kept in the list of cuts, so a false header can make a delta larger but loses nothing. The rules are frozen: see
// docs/token-view.md.

import { discard } from "../../core/buffers.ts";
import { concatBytes } from "../../core/bytes.ts";
import { FieldReader, malformed, varint } from "../tokens/format.ts";

/** A sign byte, and the length in four bytes from the lowest. */
const HEADER_BYTES = 5;
/** Versions of pg_dump write 4 to 128 KiB. */
const MAX_CHUNK_BYTES = 2 ** 20;
/** A stream is known by its first header and the two bytes of zlib's that follow. */
const SIGNATURE_BYTES = HEADER_BYTES + 2;
const ZLIB_METHOD = 0x78;
const ZLIB_LEVELS = [0x01, 0x5e, 0x9c, 0xda];
export const MAX_HELD_BYTES = SIGNATURE_BYTES - 1;

export interface ChunkState {
  /** How far after the start of `held` the next header is; null outside a chunked stream. */
  nextHeader: number | null;
  /** The end of the page before, if a header or a signature may start there. */
  held: Uint8Array;
}

/** 0 at the end of a stream, and for what is no header. */
function chunkLength(input: Uint8Array, header: number): number {
  const [sign, low = 0, middle = 0, high = 0, highest] = input.subarray(header, header + HEADER_BYTES);
  const length = low + (middle << 8) + (high << 16);
  return sign === 0 && highest === 0 && length <= MAX_CHUNK_BYTES ? length : 0;
}

/** Finds the next stream and returns where its second header is due. The first lies before the stream, and stays. */
function findStream(input: Uint8Array, start: number): number | null {
  for (
    let at = input.indexOf(ZLIB_METHOD, start + HEADER_BYTES);
    at >= 0;
    at = input.indexOf(ZLIB_METHOD, at + 1)
  ) {
    const length = ZLIB_LEVELS.includes(input[at + 1] ?? 0) ? chunkLength(input, at - HEADER_BYTES) : 0;
    if (length >= 2) return at + length;
  }
  return null;
}

/** The starts of the headers to be cut, the last of which may pass the input's end. */
function findHeaders(input: Uint8Array, due: number | null): { headers: number[]; exit: ChunkState } {
  const headers: number[] = [];
  let searched = 0;
  for (let header = due ?? findStream(input, 0); header !== null; ) {
    if (header + HEADER_BYTES > input.length) {
      if (header < input.length) headers.push(header);
      return { headers, exit: { nextHeader: Math.max(0, header - input.length), held: input.slice(header) } };
    }
    const length = chunkLength(input, header);
    if (length > 0) headers.push(header);
    else searched = header;
    header = length > 0 ? header + HEADER_BYTES + length : findStream(input, header);
  }
  const sign = input.indexOf(0, Math.max(searched, input.length - MAX_HELD_BYTES));
  return { headers, exit: { nextHeader: null, held: input.slice(sign < 0 ? input.length : sign) } };
}

export interface Unchunked {
  /** Joined, these are the page without the headers. */
  pieces: Uint8Array[];
  cuts: Uint8Array;
  exit: ChunkState;
  /** The copy of the page that the pieces lie in, if one was needed. The caller frees it. */
  copy: Uint8Array | null;
}

export function unchunk(page: Uint8Array, { nextHeader, held }: ChunkState): Unchunked {
  const copy = held.length > 0 ? concatBytes([held, page]) : null;
  // A plain view, since the `slice` of a Buffer does not copy.
  const input = copy ?? new Uint8Array(page.buffer, page.byteOffset, page.length);
  const { headers, exit } = findHeaders(input, nextHeader);
  const pieces: Uint8Array[] = [];
  const cuts: number[] = [];
  let done = held.length;
  for (const header of headers) {
    const start = Math.max(header, done);
    const cut = input.subarray(start, header + HEADER_BYTES);
    pieces.push(input.subarray(done, start));
    cuts.push(...varint(start - done), cut.length, ...cut);
    done = start + cut.length;
  }
  return { pieces: [...pieces, input.subarray(done)], cuts: Uint8Array.from(cuts), exit, copy };
}

/** Puts the cuts back. `rebuild` must return the page without them, and is told that length. */
export function restoreChunks(
  cuts: Uint8Array,
  pageBytes: number,
  rebuild: (length: number) => Uint8Array,
): Uint8Array {
  if (cuts.length === 0) return rebuild(pageBytes);
  const page = new Uint8Array(pageBytes);
  const gaps: [start: number, length: number][] = [];
  let end = 0;
  for (const reader = new FieldReader(cuts); !reader.done; ) {
    const [gap, cut] = [reader.varint(), reader.take(reader.varint())];
    if (end + gap + cut.length > pageBytes) throw malformed();
    gaps.push([end, gap]);
    page.set(cut, end + gap);
    end += gap + cut.length;
  }
  gaps.push([end, pageBytes - end]);
  const stream = rebuild(gaps.reduce((total, [, length]) => total + length, 0));
  let taken = 0;
  for (const [start, length] of gaps) {
    page.set(stream.subarray(taken, taken + length), start);
    taken += length;
  }
  discard(stream);
  return page;
}
