// Reads a range of a version as the body of a call. The body's digests go in the headers, so unless the index has
// them, a large range is read twice: once to hash it and once to send it. That avoids holding it in memory.

import { createHash } from "node:crypto";
import { VarveError } from "../../../shared/errors.ts";
import { free } from "../../core/buffers.ts";
import { fromHex, MiB, toBase64 } from "../../core/bytes.ts";
import type { Database } from "../../core/database.ts";
import { reserveMemory, withReservation } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import { type ByteRange, type Chunks, chunksOf, collect } from "../../core/streams.ts";
import { excerptQuery } from "../../store/excerpts.ts";
import type { StoredContent, Version } from "../../store/model.ts";
import { readContent, readMemory } from "../../store/read.ts";
import type { VersionName } from "../../store/versions.ts";
import type { Digests, Payload } from "./remote.ts";

/** What concurrent keys share of an invocation's six connections. One is left for D1, one for a cache or the queue. */
export const CONNECTIONS = 4;
const MIN_PART_BYTES = 16 * MiB;
const MAX_PARTS = 10_000;
/** An object up to this size is read first and sent afterwards, which takes one connection at a time. */
const BUFFERED_BYTES = MiB;

/** An object up to this size goes in one PUT. All parts but the last have the same size, which R2 demands. */
export function partSizeOf(size: number): number {
  return Math.max(MIN_PART_BYTES, Math.ceil(size / MAX_PARTS / 1024) * 1024);
}

export interface VersionRange {
  version: Version;
  stored: StoredContent;
  range: ByteRange;
}

/** Looks a version up as it is stored now, which a repack may have changed. Null if it is gone. */
export async function findRange(
  db: Pick<Database, "read">,
  bucketName: string,
  name: VersionName & { seq: number },
  { offset, length }: ByteRange,
): Promise<VersionRange | null> {
  const span = { start: offset, end: offset + length };
  const found = await db.read(excerptQuery(bucketName, name, { span, readsBytes: true }));
  if (!found?.stored || found.version.seq !== name.seq) return null;
  const { version, stored } = found;
  return { version, stored, range: { offset, length: Math.min(length, version.size - offset) } };
}

async function* readUnreserved(
  runtime: Runtime,
  { stored, range }: VersionRange,
): AsyncGenerator<Uint8Array> {
  if (stored.content.damage !== null) throw new VarveError("DataDamaged", stored.content.damage);
  if (range.length > 0) yield* readContent(runtime, stored, range);
}

export function readRange(runtime: Runtime, part: VersionRange): Chunks {
  return withReservation(readUnreserved(runtime, part), readMemory(part.stored, part.range.length));
}

export async function digestsOf(chunks: Chunks): Promise<Digests> {
  const [md5, sha256] = [createHash("md5"), createHash("sha256")];
  for await (const chunk of chunks) {
    md5.update(chunk);
    sha256.update(chunk);
    free(chunk);
  }
  return { md5: md5.digest("base64"), sha256: sha256.digest("hex") };
}

/** Withholds the last chunk if the digest is wrong, so that the call fails. Not every server checks what it gets. */
async function* matching(chunks: Chunks, length: number, sha256: string): AsyncGenerator<Uint8Array> {
  const hash = createHash("sha256");
  let outstanding = length;
  for await (const chunk of chunks) {
    hash.update(chunk);
    outstanding -= chunk.length;
    if (chunk.length > 0 && outstanding === 0 && hash.digest("hex") !== sha256) {
      throw new VarveError(
        "DataDamaged",
        "Stored data is damaged: it has another SHA-256 than was uploaded.",
      );
    }
    yield chunk;
  }
}

/** `read` is called once or twice. */
async function payloadOf({ version, stored, range }: VersionRange, read: () => Chunks): Promise<Payload> {
  const { length } = range;
  const uploaded = length === version.size ? stored.content.sha256 : null;
  const { md5, sha256 } =
    uploaded !== null && /^[\da-f]{32}$/.test(version.etag)
      ? { md5: toBase64(fromHex(version.etag)), sha256: uploaded }
      : await digestsOf(read());
  return { md5, sha256, length, chunks: matching(read(), length, uploaded ?? sha256) };
}

/** How many connections it takes to send a range. A read of a delta or of several blobs opens them ahead. */
export function connectionsFor({ version, stored: { content, reference } }: VersionRange): number {
  if (version.size <= BUFFERED_BYTES) return reference ? 2 : 1;
  return reference || content.blobs.length > 1 ? CONNECTIONS : 2;
}

/** Calls `send` with the range as a payload. `renewingLease` wraps every long read. */
export async function withPayload<T>(
  runtime: Runtime,
  part: VersionRange,
  renewingLease: (chunks: Chunks) => Chunks,
  send: (payload: Payload) => Promise<T>,
): Promise<T> {
  const { size } = part.version;
  if (size > BUFFERED_BYTES)
    return send(await payloadOf(part, () => renewingLease(readRange(runtime, part))));
  const reservation = await reserveMemory(readMemory(part.stored, size) + size);
  try {
    const bytes = await collect(readUnreserved(runtime, part), size);
    return await send(await payloadOf(part, () => chunksOf(bytes)));
  } finally {
    reservation.release();
  }
}
