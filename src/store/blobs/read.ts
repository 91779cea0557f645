import { narrow } from "../../core/buffers.ts";
import { fromUtf8, KiB } from "../../core/bytes.ts";
import { VarveError } from "../../core/errors.ts";
import { unavailable } from "../../core/retry.ts";
import type { Runtime } from "../../core/runtime.ts";
import { type ByteRange, readStream } from "../../core/streams.ts";
import type { BlobRef } from "../model.ts";
import {
  type BlobDescriptor,
  checkBytes,
  decodeHeader,
  FRAME_BYTES,
  framedLength,
  HEADER_BYTES,
} from "./format.ts";
import { BLOB_STORE, callR2 } from "./r2.ts";
import { sealFor } from "./seal.ts";

/** How often a body that breaks off without progress is opened again. */
const MAX_RESUMES = 2;
/** Holds any descriptor: a key, its headers and its metadata, however they are escaped. */
const MAX_FRONT_BYTES = 256 * KiB;

function damaged(key: string, fault: string): VarveError {
  return new VarveError(
    "DataDamaged",
    `Stored data is damaged: ${key} ${fault}. Uploading the same bytes again repairs it.`,
  );
}

async function openBody(
  runtime: Runtime,
  key: string,
  blob: BlobRef,
  range: ByteRange,
): Promise<ReadableStream> {
  const object = await callR2(() => runtime.r2.get(key, { range })).catch(async (error: unknown) => {
    // R2 refuses a range that starts past the end, which is how a blob that was cut short shows.
    const head = await callR2(() => runtime.r2.head(key));
    throw head && head.size !== blob.stored ? damaged(key, "has the wrong size") : error;
  });
  if (!object) throw damaged(key, "is missing");
  if (object.size === blob.stored) return object.body;
  await object.body.cancel();
  throw damaged(key, "has the wrong size");
}

/** Yields a range of a blob's payload with one R2 read. Every frame is checked before any of it leaves. */
export async function* readBlob(
  runtime: Runtime,
  key: string,
  blob: BlobRef,
  { offset, length }: ByteRange = { offset: 0, length: blob.length },
): AsyncGenerator<Uint8Array> {
  const seal = await sealFor(runtime.settings, key, blob);
  const stride = FRAME_BYTES + checkBytes(blob.keyId);
  const firstFrameAt = blob.stored - framedLength(blob.length, blob.keyId);
  const end = offset + length;
  const storedEnd = Math.min(blob.stored, firstFrameAt + Math.ceil(end / FRAME_BYTES) * stride);

  let position = offset;
  let failures = 0;
  while (position < end) {
    let index = Math.floor(position / FRAME_BYTES);
    let storedAt = firstFrameAt + index * stride;
    const body = await openBody(runtime, key, blob, { offset: storedAt, length: storedEnd - storedAt });
    let cause: unknown = "the body ended early";
    try {
      for await (const stored of readStream(body, stride, storedEnd - storedAt)) {
        if (stored.length < Math.min(stride, storedEnd - storedAt)) break;
        const storedLength = stored.length;
        const frame = await seal.open(stored, index + 1);
        if (!frame) throw damaged(key, `fails its check at byte ${storedAt}`);
        const piece = narrow(frame, position - index * FRAME_BYTES, end - index * FRAME_BYTES);
        position += piece.length;
        storedAt += storedLength;
        index++;
        failures = 0;
        yield piece;
      }
    } catch (error) {
      if (error instanceof VarveError) throw error;
      cause = error;
    }
    if (position < end && ++failures > MAX_RESUMES) throw unavailable(BLOB_STORE, cause);
  }
}

/** Reads what a blob says about itself, needing nothing but its key. Null when there is no such blob. */
export async function describeBlob(
  runtime: Runtime,
  key: string,
): Promise<{ ref: BlobRef; descriptor: BlobDescriptor } | null> {
  const front = await callR2(async () => {
    const object = await runtime.r2.get(key, { range: { offset: 0, length: MAX_FRONT_BYTES } });
    return object && { stored: object.size, bytes: await object.bytes() };
  }).catch(async (error: unknown) => {
    // R2 refuses every range of an empty object.
    const head = await callR2(() => runtime.r2.head(key));
    throw head?.size === 0 ? damaged(key, "is empty") : error;
  });
  if (!front) return null;
  const header = decodeHeader(front.bytes);
  if (!header) throw damaged(key, "has no header that this version can read");
  const { keyId, payloadLength, descriptorLength } = header;
  const id = key.slice(key.lastIndexOf("/") + 1);
  const ref = { id, length: payloadLength, stored: front.stored, ...(keyId && { keyId }) };
  const seal = await sealFor(runtime.settings, key, ref);
  const sealed = front.bytes.subarray(HEADER_BYTES, HEADER_BYTES + descriptorLength + checkBytes(keyId));
  const description = await seal.open(sealed, 0);
  if (!description) throw damaged(key, "has a descriptor that fails its check");
  return { ref, descriptor: JSON.parse(fromUtf8(description)) };
}
