// The digest that identifies a content. Up to 8 GiB, which one invocation can read, it is the SHA-256. A hash's state
// cannot be saved between invocations, so a larger content is hashed in stretches of that size, each with the digest
// so far in front of it. See docs/storage-format.md.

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
