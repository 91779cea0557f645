// Reads and drops the rest of a request's body before an error is sent. workerd resets a connection whose body was
// left unread, and a client that is still sending would see the reset instead of the error document.

import { SECOND } from "../../shared/time.ts";
import { KiB, MiB } from "../core/bytes.ts";
import { type Chunks, readStream } from "../core/streams.ts";
import { resultWithin } from "./keep-alive.ts";

/** Covers the default part size of the common clients. */
const MAX_DISCARDED_BYTES = 16 * MiB;
const MAX_WAIT_MS = 2 * SECOND;

/** The body, if nothing has read from it. Null if it is too long to skip, or the client sent `Expect`. */
export function untouchedBody({ body, headers }: Request): Chunks | null {
  if (!body || body.locked || headers.has("expect")) return null;
  return Number(headers.get("content-length")) > MAX_DISCARDED_BYTES ? null : readStream(body, 64 * KiB);
}

async function skip(chunks: Chunks): Promise<void> {
  let skipped = 0;
  for await (const chunk of chunks) {
    skipped += chunk.length;
    if (skipped > MAX_DISCARDED_BYTES) return;
  }
}

export async function discard(chunks: Chunks | null): Promise<void> {
  // The request has failed already, so a body that breaks off changes nothing.
  if (chunks) await resultWithin(MAX_WAIT_MS, skip(chunks)).catch(() => undefined);
}
