// Bytes on their way in and out: checked into R2, and out of the store into a response.

import { VarveError } from "../../shared/errors.ts";
import type { Payload } from "../auth/index.ts";
import { concatBytes } from "../core/bytes.ts";
import { withReservation } from "../core/memory.ts";
import type { Runtime } from "../core/runtime.ts";
import { type ByteRange, toFixedLengthStream } from "../core/streams.ts";
import type { ChecksumAlgorithm, StagedBlobs, StoredContent } from "../store/model.ts";
import { readContent, readMemory } from "../store/read.ts";
import { type Incoming, stage } from "../store/staging.ts";
import type { Claims } from "./digests/claims.ts";
import { VerifiedBody } from "./digests/verify.ts";
import { MAX_UPLOAD_BYTES } from "./limits.ts";

/** A request's body, a form's file, or what a copy reads. */
export interface Source {
  payload: Payload;
  claims: Claims;
  /** What producing the payload takes, beyond a request body. */
  memory?: number;
}

/** Chunks of known length, about which nothing was promised. */
export function copySource(
  runtime: Runtime,
  stored: StoredContent,
  range: ByteRange,
  claims: Claims,
): Source {
  const chunks = readContent(runtime, stored, range);
  return {
    payload: { chunks, length: range.length, sha256: null, trailers: new Map() },
    claims,
    memory: readMemory(stored, range.length),
  };
}

function tooLarge(max: number): VarveError {
  return new VarveError("EntityTooLarge", `The upload is larger than the ${max} bytes that are allowed.`, {
    details: { MaxSizeAllowed: String(max) },
  });
}

/** Refuses a declared length at once, and an undeclared one as soon as it shows. */
export function sized(payload: Payload, { min, max }: { min: number; max: number }): Payload {
  if ((payload.length ?? 0) > max) throw tooLarge(max);
  async function* chunks(): AsyncGenerator<Uint8Array> {
    let size = 0;
    for await (const chunk of payload.chunks) {
      size += chunk.length;
      if (size > max) throw tooLarge(max);
      yield chunk;
    }
    if (size < min) {
      throw new VarveError(
        "EntityTooSmall",
        `The upload is smaller than the ${min} bytes that are required.`,
      );
    }
  }
  return { ...payload, chunks: chunks() };
}

/** Writes a source to R2. Its MD5 and the digests that are `wanted` can then be read from `body`. */
export async function receive(
  runtime: Runtime,
  place: Pick<Incoming, "contentId" | "descriptor">,
  { payload, claims, memory }: Source,
  wanted: readonly ChecksumAlgorithm[],
): Promise<{ staged: StagedBlobs; body: VerifiedBody }> {
  const body = new VerifiedBody(sized(payload, { min: 0, max: MAX_UPLOAD_BYTES }), claims, [
    "MD5",
    ...wanted,
  ]);
  const staged = await stage(runtime, {
    ...place,
    chunks: body,
    length: payload.length,
    sourceMemory: memory,
  });
  return { staged, body };
}

/**
 * A response body of exactly `range`. Its first chunk is read before the headers leave, so that damage or
 * a missing key gives an error document; later failures can only cut the connection.
 */
export async function send(
  runtime: Runtime,
  stored: StoredContent,
  range: ByteRange,
): Promise<BodyInit | null> {
  if (range.length === 0) return null;
  const chunks = withReservation(readContent(runtime, stored, range), readMemory(stored, range.length));
  const first = (await chunks.next()).value ?? new Uint8Array();
  if (first.length === range.length) return concatBytes([first, ...(await Array.fromAsync(chunks))]);

  async function* all(): AsyncGenerator<Uint8Array> {
    try {
      yield first;
      yield* chunks;
    } finally {
      await chunks.return(undefined);
    }
  }
  const { readable, done } = toFixedLengthStream(all(), range.length);
  // Anything but a failure of our own is a client that left, which is its right.
  runtime.defer(
    "download",
    done.catch((error) => (error instanceof VarveError ? Promise.reject(error) : undefined)),
  );
  return readable;
}
