// The copy codec: the window is one stretch of its source, unchanged. The commonest case, and the cheapest to read.

import { Buffer } from "node:buffer";
import { sole } from "../../core/buffers.ts";
import { concatBytes, equalBytes } from "../../core/bytes.ts";
import { ByteReader, ByteWriter } from "../binary.ts";
import { piecesOf } from "../joined-pages.ts";

const PROBE_BYTES = 64;
const MAX_TRIES = 4;

function liesAt(window: Uint8Array, pages: readonly Uint8Array[], offset: number): boolean {
  let compared = 0;
  for (const piece of piecesOf(pages, offset, window.length)) {
    if (!equalBytes(piece, window.subarray(compared, compared + piece.length))) return false;
    compared += piece.length;
  }
  return compared === window.length;
}

/** Where the window lies in the joined pages, if it starts in the first and goes on unchanged. */
export function findCopy(window: Uint8Array, pages: readonly Uint8Array[]): number | null {
  const [first] = pages;
  if (!first) return null;
  const haystack = Buffer.from(first.buffer, first.byteOffset, first.length);
  let offset = -1;
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    offset = haystack.indexOf(window.subarray(0, PROBE_BYTES), offset + 1);
    if (offset < 0) break;
    if (liesAt(window, pages, offset)) return offset;
  }
  return null;
}

export function encodeCopy(offset: number, length: number): Uint8Array {
  const body = new ByteWriter();
  body.varint(offset);
  body.varint(length);
  return body.finish();
}

export function decodeCopy(body: Uint8Array, pages: readonly Uint8Array[]): Uint8Array {
  const reader = new ByteReader(body);
  return sole(concatBytes(piecesOf(pages, reader.varint(), reader.varint())));
}
