// Writes one new blob to R2, under a random id. It does not touch the index: see ../staging.ts for the commit.

import { VarveError } from "../../../shared/errors.ts";
import { unavailable } from "../../../shared/retry.ts";
import { discard, free } from "../../core/buffers.ts";
import { concatBytes, MiB, toHex, utf8 } from "../../core/bytes.ts";
import { randomBytes } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { type Chunks, chunksOf, collect, rechunk, toFixedLengthStream } from "../../core/streams.ts";
import type { BlobRef } from "../model.ts";
import {
  type BlobDescriptor,
  checkBytes,
  encodeHeader,
  FRAME_BYTES,
  framedLength,
  HEADER_BYTES,
} from "./format.ts";
import { BLOB_STORE, callR2 } from "./r2.ts";
import { currentKeyId, sealFor } from "./seal.ts";

export interface WrittenBlob {
  ref: BlobRef;
  /** By R2's clock. */
  writtenAt: number;
}

/** Up to here a payload is gathered first, which lets a failed put be repeated. */
const BUFFERED_BYTES = MiB / 2;

interface EncodedBlob {
  key: string;
  ref: BlobRef;
  bytes: Chunks;
}

/**
 * Cuts the payload into frames. The last is held back until the source has ended without an error, because the source
 * checks its digests only at its end, and R2 keeps any blob that got all its bytes.
 */
async function* framesOf(payload: Chunks, length: number): AsyncGenerator<Uint8Array> {
  let received = 0;
  let last: Uint8Array | undefined;
  for await (const frame of rechunk(payload, FRAME_BYTES)) {
    received += frame.length;
    if (received > length) break;
    if (received < length) yield frame;
    else last = frame;
  }
  if (received !== length) {
    throw new VarveError("IncompleteBody", `The body does not have the ${length} bytes that were declared.`);
  }
  if (last) yield last;
}

async function encodeBlob(
  runtime: Runtime,
  folder: string,
  descriptor: BlobDescriptor,
  frames: Chunks,
  length: number,
): Promise<EncodedBlob> {
  const id = toHex(randomBytes(8));
  const key = folder + id;
  const keyId = currentKeyId(runtime.settings);
  const seal = await sealFor(runtime.settings, key, { length, keyId });
  const description = utf8(JSON.stringify(descriptor));
  const stored = HEADER_BYTES + description.length + checkBytes(keyId) + framedLength(length, keyId);

  async function* bytes(): AsyncGenerator<Uint8Array> {
    const header = encodeHeader({ keyId, payloadLength: length, descriptorLength: description.length });
    yield concatBytes([header, await seal.close(description, 0)]);
    let index = 1;
    for await (const frame of frames) yield await seal.close(frame, index++);
  }
  return { key, ref: { id, length, stored, ...(keyId && { keyId }) }, bytes: bytes() };
}

function written(ref: BlobRef, object: R2Object | null): WrittenBlob {
  if (object?.size !== ref.stored) throw unavailable(BLOB_STORE, "a put did not store all its bytes");
  return { ref, writtenAt: object.uploaded.getTime() };
}

async function putStream(runtime: Runtime, { key, ref, bytes }: EncodedBlob): Promise<WrittenBlob> {
  const { readable, done } = toFixedLengthStream(bytes, ref.stored);
  const put = runtime.r2.put(key, readable).catch(async (error: unknown) => {
    // A put that failed without reading would leave the pump waiting for ever. If it did read, the
    // stream is locked, the cancel is refused, and the pump has been stopped already.
    await readable.cancel(error).catch(() => undefined);
    throw error;
  });
  const [fed, stored] = await Promise.allSettled([done, put]);
  if (fed.status === "rejected" && fed.reason instanceof VarveError) throw fed.reason;
  if (fed.status === "rejected") throw unavailable(BLOB_STORE, fed.reason);
  if (stored.status === "rejected") throw unavailable(BLOB_STORE, stored.reason);
  return written(ref, stored.value);
}

/** Stores bytes that are at hand as one new blob under `folder`, which ends in a slash. */
export async function writeBytes(
  runtime: Runtime,
  folder: string,
  descriptor: BlobDescriptor,
  payload: Uint8Array,
): Promise<WrittenBlob> {
  // Each attempt takes a new id: R2 allows a key one write a second.
  const blob = await callR2(async () => {
    // `subarray` makes a view that `free` ignores, so the payload survives for another attempt.
    const frames = rechunk(chunksOf(payload.subarray()), FRAME_BYTES);
    const { key, ref, bytes } = await encodeBlob(runtime, folder, descriptor, frames, payload.length);
    const body = concatBytes(await Array.fromAsync(bytes));
    const object = await runtime.r2.put(key, body);
    discard(body);
    return written(ref, object);
  });
  free(payload);
  return blob;
}

/** Streams exactly `length` bytes into one new blob. If the source throws, even at its end, none is kept. */
export async function writeStream(
  runtime: Runtime,
  folder: string,
  descriptor: BlobDescriptor,
  payload: Chunks,
  length: number,
): Promise<WrittenBlob> {
  const frames = framesOf(payload, length);
  if (length > BUFFERED_BYTES) {
    return putStream(runtime, await encodeBlob(runtime, folder, descriptor, frames, length));
  }
  return writeBytes(runtime, folder, descriptor, await collect(frames, length));
}
