// Reads a range of a compressed blob's original bytes. Only the zstd frames that overlap the range are fetched.

import { free, narrow, sole } from "../../core/buffers.ts";
import type { Pacer } from "../../core/pacer.ts";
import type { ByteRange, Chunks, EarlyRead } from "../../core/streams.ts";
import { PAGE_BYTES, pageCount, pageRange } from "../../delta/pages.ts";
import { BlobRead, damagedBlob } from "../blobs/read.ts";
import type { BlobSource } from "../blobs/source.ts";
import { type CompressedBlob, decodeFrameLengths } from "./frames.ts";
import { decompressPage } from "./zstd.ts";

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

/** Cuts chunks into pieces of these lengths. A piece is valid only until the next one is asked for. */
async function* piecesOf(chunks: Chunks, lengths: readonly number[]): AsyncGenerator<Uint8Array> {
  let next = 0;
  /** The piece that straddles chunks, and how much of it has come. */
  let joined: Uint8Array | null = null;
  let filled = 0;
  for await (const chunk of chunks) {
    for (let at = 0, length = lengths[next]; length && at < chunk.length; length = lengths[next]) {
      const part = chunk.subarray(at, at + length - filled);
      at += part.length;
      if (part.length < length) {
        joined ??= sole(new Uint8Array(length));
        joined.set(part, filled);
        filled += part.length;
        if (filled < length) break;
      }
      yield joined ?? part;
      if (joined) free(joined);
      [joined, filled, next] = [null, 0, next + 1];
    }
    free(chunk);
  }
}

export class CompressedRead implements EarlyRead {
  readonly #key: string;
  readonly #covers: number;
  readonly #range: ByteRange;
  readonly #pacer: Pacer;
  /** The lengths of the frames in the range. Empty if the index's list does not match the blob, which is damage. */
  readonly #lengths: number[];
  readonly #stored: BlobRead;

  constructor(source: BlobSource, key: string, blob: CompressedBlob, range: ByteRange, pacer: Pacer) {
    const { covers, frames } = blob;
    const all = decodeFrameLengths(frames);
    const fits = all.length === pageCount(covers) && sum(all) === blob.length;
    const first = Math.floor(range.offset / PAGE_BYTES);
    this.#key = key;
    this.#covers = covers;
    this.#range = range;
    this.#pacer = pacer;
    this.#lengths = fits ? all.slice(first, pageCount(range.offset + range.length)) : [];
    this.#stored = new BlobRead(source, key, blob, {
      offset: sum(all.slice(0, first)),
      length: sum(this.#lengths),
    });
  }

  start(): void {
    if (this.#lengths.length > 0) this.#stored.start();
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    const end = this.#range.offset + this.#range.length;
    let position = this.#range.offset;
    for await (const frame of piecesOf(this.#stored.chunks(), this.#lengths)) {
      const { offset, length } = pageRange(this.#covers, Math.floor(position / PAGE_BYTES));
      await this.#pacer.before("decompression", length);
      const page = decompressPage(frame, length);
      if (!page) throw damagedBlob(this.#key, `cannot be decompressed at byte ${offset} of its content`);
      const piece = narrow(page, position - offset, end - offset);
      position += piece.length;
      yield piece;
    }
    if (position < end) throw damagedBlob(this.#key, "does not have the frames that the index lists");
  }

  close(): Promise<void> {
    return this.#stored.close();
  }
}
