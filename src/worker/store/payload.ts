// Reads a range of a content's blobs as one run of bytes. For a whole content those are the client's bytes, and for a
// packed one its delta. Compressed blobs are decompressed here, so callers need not know of compression.
//
// A blob that fails its check marks its content as damaged. The trigger `content_counted` counts that in `usage`.

import { hasCode, VarveError } from "../../shared/errors.ts";
import { MiB } from "../core/bytes.ts";
import { sql } from "../core/database.ts";
import { Pacer } from "../core/pacer.ts";
import type { Runtime } from "../core/runtime.ts";
import type { ByteRange, EarlyRead } from "../core/streams.ts";
import { contentFolder } from "./blobs/format.ts";
import { BlobRead } from "./blobs/read.ts";
import type { BlobSource } from "./blobs/source.ts";
import { isCompressedBlob } from "./compressed/frames.ts";
import { CompressedRead } from "./compressed/read.ts";
import type { BlobList, BlobRef } from "./model.ts";

/** A blob is opened once the reader is this close to it: about what streams while R2 answers one call. */
const LOOK_AHEAD_BYTES = 16 * MiB;

/** A bare `BlobSource`, as in `varve rescue`, has no caches to read from and no index to record damage in. */
export type ReadRuntime = Runtime | BlobSource;

/** Marks the content as damaged, unless it no longer has that blob: it may have been rewritten during the read. */
export function recordDamage(
  runtime: Runtime,
  contentId: string,
  blobId: string,
  damage: string,
): Promise<void> {
  return runtime.db.write([
    sql`UPDATE contents SET damage = ${damage}
        WHERE id = ${contentId} AND damage IS NULL AND instr(blobs, ${`"${blobId}"`})`,
  ]);
}

export function recordDamageLater(
  runtime: ReadRuntime,
  contentId: string,
  blobId: string,
  damage: string,
): void {
  if ("db" in runtime) runtime.defer("record damage", recordDamage(runtime, contentId, blobId, damage));
}

const recorded = new WeakSet<object>();

/** Whether a `PayloadRead` has already recorded this error as damage to the content that it was reading. */
export function isRecorded(error: unknown): boolean {
  return error instanceof VarveError && recorded.has(error);
}

interface Readable {
  blobId: string;
  /** How many bytes reading it gives. */
  length: number;
  open(source: BlobSource, key: string, range: ByteRange, pacer: Pacer): EarlyRead;
}

/** Reading a compressed blob gives its decompressed bytes. Reading any other gives its payload. */
function readable(blob: BlobRef): Readable {
  if (!isCompressedBlob(blob)) {
    return {
      blobId: blob.id,
      length: blob.length,
      open: (source, key, range) => new BlobRead(source, key, blob, range),
    };
  }
  return {
    blobId: blob.id,
    length: blob.covers,
    open: (source, key, range, pacer) => new CompressedRead(source, key, blob, range, pacer),
  };
}

/** False if the list is an excerpt (see excerpts.ts) that lacks blobs for one of these ranges. */
export function listsBlobsFor({ blobs, firstOffset }: BlobList, ranges: readonly ByteRange[]): boolean {
  if (firstOffset === undefined) return true;
  const end = blobs.reduce((total, blob) => total + readable(blob).length, firstOffset);
  return ranges.every(({ offset, length }) => offset >= firstOffset && offset + length <= end);
}

interface Piece {
  blobId: string;
  length: number;
  read: EarlyRead;
}

/** The part of each blob that lies in `range`. */
function* cut({ blobs, firstOffset = 0 }: BlobList, range: ByteRange): Generator<[Readable, ByteRange]> {
  const end = range.offset + range.length;
  let [blobStart, position] = [firstOffset, range.offset];
  for (const listed of blobs) {
    const blob = readable(listed);
    const length = Math.min(blobStart + blob.length, end) - position;
    if (length > 0 && position >= blobStart) {
      yield [blob, { offset: position - blobStart, length }];
      position += length;
    }
    if (position === end) return;
    blobStart += blob.length;
  }
  if (position < end) throw new VarveError("InternalError", "A read goes beyond the blobs that were listed.");
}

/** Opens each blob while the ones before it are still streaming, so that the waits for R2 overlap. */
export class PayloadRead implements EarlyRead {
  readonly #runtime: ReadRuntime;
  readonly #content: BlobList;
  readonly #later: Generator<[Readable, ByteRange]>;
  /** The piece that is being read, and those that are coming up. */
  readonly #pieces: Piece[] = [];
  readonly #pacer = new Pacer();

  constructor(runtime: ReadRuntime, content: BlobList, range: ByteRange) {
    this.#runtime = runtime;
    this.#content = content;
    this.#later = cut(content, range);
  }

  start(): void {
    this.#piece(0)?.read.start();
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    try {
      for (let piece = this.#piece(0); piece; piece = this.#piece(0)) {
        yield* this.#read(piece);
        this.#pieces.shift();
      }
    } finally {
      await this.close();
    }
  }

  async close(): Promise<void> {
    this.#later.return(undefined);
    await Promise.all(this.#pieces.splice(0).map(({ read }) => read.close()));
  }

  #piece(index: number): Piece | undefined {
    if (index < this.#pieces.length) return this.#pieces[index];
    const next = this.#later.next();
    if (next.done) return undefined;
    const [{ blobId, open }, range] = next.value;
    const read = open(this.#runtime, contentFolder(this.#content.id) + blobId, range, this.#pacer);
    this.#pieces.push({ blobId, length: range.length, read });
    return this.#pieces.at(-1);
  }

  /** `left` is how much of the first piece is still to come. */
  #startComing(left: number): void {
    for (let [index, distance] = [1, left]; distance <= LOOK_AHEAD_BYTES; index++) {
      const piece = this.#piece(index);
      if (!piece) return;
      piece.read.start();
      distance += piece.length;
    }
  }

  async *#read({ blobId, length, read }: Piece): AsyncGenerator<Uint8Array> {
    let left = length;
    // Started before the later pieces, so that they cannot use up the connections first.
    read.start();
    this.#startComing(left);
    try {
      for await (const chunk of read.chunks()) {
        left -= chunk.length;
        this.#startComing(left);
        yield chunk;
      }
    } catch (error) {
      if (hasCode(error, "DataDamaged")) {
        recordDamageLater(this.#runtime, this.#content.id, blobId, error.message);
        recorded.add(error);
      }
      throw error;
    }
  }
}
