// workerd resets a connection whose request body was left unread, and a client that is still sending then
// sees the reset in place of our error document. So a refusal first reads the rest, within bounds.

import { SECOND } from "../../shared/time.ts";
import { KiB, MiB } from "../core/bytes.ts";
import { type Chunks, readStream } from "../core/streams.ts";
import { within } from "./keep-alive.ts";

/** Covers the default part size of the common clients. */
const MAX_DISCARDED_BYTES = 16 * MiB;
const MAX_WAIT_MS = 2 * SECOND;

/** Null when there is none, when it is too long to wait for, or when its sender waits to be asked. */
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
  if (chunks) await within(MAX_WAIT_MS, skip(chunks)).catch(() => undefined);
}
