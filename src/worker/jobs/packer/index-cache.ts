// Caches a reference's fingerprint index (delta/reference-index.ts), by which the packer finds the pages that a window
// resembles. Building it means reading the reference, so it is kept for the next job. Downloads do not need it.

import { free, sole } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { ByteSource } from "../../delta/pages.ts";
import { INDEX_VERSION, ReferenceIndex } from "../../delta/reference-index.ts";
import type { Content } from "../../store/model.ts";
import { recall, remember } from "../../store/unpack/memory-cache.ts";
import { SharedCache } from "../../store/unpack/shared-cache.ts";

/** KV reaches every data centre but charges for writes and storage: below this, rebuilding is cheaper. */
const MIN_KV_REFERENCE_BYTES = 8 * MiB;

/** `bytes` is read only if no cache has the index of the span that starts at `firstPage`. */
export async function loadIndex(
  runtime: Runtime,
  reference: Content,
  bytes: ByteSource,
  firstPage: number,
): Promise<ReferenceIndex> {
  const name = `index ${INDEX_VERSION} ${firstPage}`;
  const localName = `${reference.id} ${name}`;
  const shared = new SharedCache(
    runtime,
    reference,
    reference.size >= MIN_KV_REFERENCE_BYTES ? "kv" : "cache",
  );
  const cached = recall(localName) ?? (await shared.get(name));
  const index = cached ? ReferenceIndex.fromBytes(cached) : await ReferenceIndex.build(bytes, firstPage);
  const serialized = cached ?? sole(index.toBytes());
  remember(localName, serialized);
  if (cached) free(cached);
  else await shared.put(name, serialized);
  return index;
}
