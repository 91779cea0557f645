// The digest that identifies a content: its SHA-256, up to what one invocation can read. A hash cannot be
// suspended, so beyond that each further stretch is hashed after the digest so far. See docs/storage-format.md.

import { createHash } from "node:crypto";
import { free } from "../core/buffers.ts";
import { fromHex, GiB } from "../core/bytes.ts";
import type { Chunks } from "../core/streams.ts";

export const DIGEST_STRETCH_BYTES = 8 * GiB;

/** The digest, in hex, once `stretch` has followed the stretches that gave `previous`. */
export async function extendDigest(previous: string | null, stretch: Chunks): Promise<string> {
  const hash = createHash("sha256");
  if (previous !== null) hash.update(fromHex(previous));
  for await (const chunk of stretch) {
    hash.update(chunk);
    free(chunk);
  }
  return hash.digest("hex");
}
