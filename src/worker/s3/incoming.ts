// Streams the bytes of an upload, a part or a copy to R2, and checks their size and digests on the way. The blobs are
// only staged (store/staging.ts): they belong to no object until the caller commits them.

import { VarveError } from "../../shared/errors.ts";
import type { Payload } from "../auth/index.ts";
import type { Runtime } from "../core/runtime.ts";
import type { ByteRange } from "../core/streams.ts";
import type { ChecksumAlgorithm, StagedBlobs, StoredContent } from "../store/model.ts";
import { readContent, readMemory } from "../store/read.ts";
import { type Incoming, stage } from "../store/staging.ts";
import type { ExpectedDigests } from "./digests/expected.ts";
import { VerifiedBody } from "./digests/verify.ts";
import { MAX_UPLOAD_BYTES } from "./limits.ts";

/** A request's body, a form's file, or what a copy reads. */
export interface IncomingBytes {
  payload: Payload;
  expected: ExpectedDigests;
  /** Extra memory to reserve for producing the payload. A copy needs it to decode its source. */
  memory?: number;
}

/** A range of a stored content, as the input of a copy. */
export function bytesToCopy(
  runtime: Runtime,
  stored: StoredContent,
  range: ByteRange,
  expected: ExpectedDigests,
): IncomingBytes {
  const chunks = readContent(runtime, stored, range);
  return {
    payload: { chunks, length: range.length, sha256: null, trailers: new Map() },
    expected,
    memory: readMemory(stored, range.length),
  };
}

function tooLarge(max: number): VarveError {
  return new VarveError("EntityTooLarge", `The upload is larger than the ${max} bytes that are allowed.`, {
    details: { MaxSizeAllowed: String(max) },
  });
}

/** Limits a payload's size. A declared length over `max` is refused at once, anything else while it streams. */
export function limitSize(payload: Payload, { min, max }: { min: number; max: number }): Payload {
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

/** Writes the bytes to R2. Afterwards `body` has their MD5, the `wanted` digests and the expected checksum. */
export async function stageIncoming(
  runtime: Runtime,
  place: Pick<Incoming, "contentId" | "descriptor">,
  { payload, expected, memory }: IncomingBytes,
  wanted: readonly ChecksumAlgorithm[],
): Promise<{ staged: StagedBlobs; body: VerifiedBody }> {
  const body = new VerifiedBody(limitSize(payload, { min: 0, max: MAX_UPLOAD_BYTES }), expected, [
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
