// A content's new form is written a slice at a time. Each slice is one blob, which is read back from R2
// through the real read path and compared by SHA-256 before it counts. A delta's slice is what delta/ calls a
// segment, and delta/encode.ts makes it. outcome.ts commits the slice.

import { createHash } from "node:crypto";
import { hasCode, VarveError } from "../../../shared/errors.ts";
import { fromBase64, MiB, toBase64 } from "../../core/bytes.ts";
import { type Chunks, chunksOf } from "../../core/streams.ts";
import { thoroughMemory } from "../../delta/codecs/brotli.ts";
import { extendDigest } from "../../delta/digest.ts";
import { encodeSegment, type Segment, type SegmentOptions, START } from "../../delta/encode.ts";
import type { DeltaLimit } from "../../delta/likeness.ts";
import { PageReader } from "../../delta/page-reader.ts";
import { PAGE_BYTES, type Position, pageCount } from "../../delta/pages.ts";
import { firstPageOfIndex } from "../../delta/reference-index.ts";
import { WHOLE_SLICE_WINDOWS } from "../../delta/slice-sizes.ts";
import { type BlobDescriptor, contentFolder } from "../../store/blobs/format.ts";
import { readBlobFront } from "../../store/blobs/read.ts";
import { type WrittenBlob, writeStream } from "../../store/blobs/write.ts";
import { compressFrom, compressionMemory } from "../../store/compressed/write.ts";
import type { Content, StoredContent } from "../../store/model.ts";
import type { Written } from "../../store/pack-queue/stages.ts";
import { readMemory } from "../../store/read.ts";
import { discardBlobs } from "../../store/staging.ts";
import { forgetAll } from "../../store/unpack/memory-cache.ts";
import { localPageCache } from "../../store/unpack/page-cache.ts";
import type { ClaimedJob } from "./claimed-job.ts";
import { loadIndex } from "./index-cache.ts";
import { xdelta } from "./xdelta.ts";

/** A content's list of blobs has to fit a D1 row. */
const MAX_SEGMENTS = 16_000;
/** The reference's fingerprint index, and a copy of it on its way to or from a cache. */
const INDEX_MEMORY = 6 * MiB;
/** A segment, a window in both views with its source pages, and the deltas being compared. */
const ENCODER_MEMORY = 10 * MiB;

/** A blob that has been written and verified, and that no row names yet. */
export interface Slice {
  blob: WrittenBlob;
  /** With this blob counted. */
  written: Written;
  isLast: boolean;
}

export function encodeMemory(stored: StoredContent, reference: StoredContent): number {
  const [size, referenceSize] = [stored.content.size, reference.content.size];
  const encoder = Math.min(ENCODER_MEMORY, 6 * size + 2 * referenceSize + thoroughMemory(size));
  const own = encoder + Math.min(INDEX_MEMORY, referenceSize / 4);
  return own + readMemory(stored, size) + readMemory(reference, referenceSize);
}

/** Encodes one segment and stores nothing. */
export async function encodeAgainst(
  claimed: ClaimedJob,
  [stored, reference]: [StoredContent, StoredContent],
  from: Position,
  options: SegmentOptions,
): Promise<Segment | null> {
  const { size } = stored.content;
  const source = claimed.source(reference);
  const span = firstPageOfIndex(source.size, size, from.offset / PAGE_BYTES);
  const index = await loadIndex(claimed.runtime, reference.content, source, span);
  const cache = localPageCache(reference.content, { mayBorrow: false });
  const pages = new PageReader(source, pageCount(size - from.offset), cache);
  try {
    return await encodeSegment(
      { xdelta, index, loadPages: pages.load },
      claimed.source(stored),
      from,
      options,
    );
  } finally {
    index.discard();
    await pages.close();
  }
}

function descriptorFor(
  { state: { job, stored } }: ClaimedJob,
  kind: BlobDescriptor["kind"],
  offset: number,
): BlobDescriptor {
  const { size, sha256 } = stored.content;
  return { kind, bucket: job.bucket, key: job.key, size, sha256, offset };
}

interface Unverified {
  blob: WrittenBlob;
  reference: Content | null;
  /** Of the content's bytes that went into it. */
  digest: string;
  next: Position;
}

async function verify(
  claimed: ClaimedJob,
  before: Written,
  { blob, reference, digest, next }: Unverified,
): Promise<Slice> {
  const { job, stored } = claimed.state;
  const { size, sha256 } = stored.content;
  const content = { ...stored.content, blobs: [blob.ref], firstOffset: before.offset };
  const range = { offset: before.offset, length: next.offset - before.offset };
  // A slice that covers the whole content is compared with the digest of the upload itself.
  const expected = range.length === size && sha256 !== null ? sha256 : digest;
  try {
    const rebuilt = await extendDigest(null, claimed.source({ content, reference }).read(range));
    if (rebuilt !== expected)
      throw new VarveError("InternalError", "What was written does not read back the same.");
  } catch (error) {
    // A bad entry in the isolate's cache may be the cause, and must not spoil the next attempt too.
    forgetAll();
    claimed.runtime.defer(
      "discard a slice",
      claimed.runtime.db.write([discardBlobs(job.contentId, [blob.ref])]),
    );
    throw error;
  }
  const written: Written = {
    offset: next.offset,
    entry: toBase64(next.entry),
    frames: next.frames && toBase64(next.frames),
    blobCount: before.blobCount + 1,
    storedSize: before.storedSize + blob.ref.stored,
  };
  return { blob, written, isLast: next.offset === size };
}

/** Null if the delta has outgrown its limit, in which case nothing is written. */
export function writeDeltaSlice(
  claimed: ClaimedJob,
  reference: StoredContent,
  limit: DeltaLimit,
  before: Written,
): Promise<Slice | null> {
  const { job, stored } = claimed.state;
  const { offset, entry, frames, blobCount, storedSize } = before;
  const descriptor = { ...descriptorFor(claimed, "pack", offset), referenceId: reference.content.id };
  return claimed.withMemory(encodeMemory(stored, reference), async () => {
    if (blobCount >= MAX_SEGMENTS) return null;
    const hash = createHash("sha256");
    const segment = await encodeAgainst(
      claimed,
      [stored, reference],
      { offset, entry: fromBase64(entry), frames: frames ? fromBase64(frames) : undefined },
      {
        maxBytes: limit.bytes - storedSize - JSON.stringify(descriptor).length,
        onWindow: (raw) => hash.update(raw),
      },
    );
    if (!segment) return null;
    const { chunks, length, next } = segment;
    const covers = next.offset - offset;
    const folder = contentFolder(job.contentId);
    const blob = await writeStream(
      claimed.runtime,
      folder,
      { ...descriptor, covers },
      chunksOf(...chunks),
      length,
    );
    blob.ref.covers = covers;
    return verify(claimed, before, { blob, reference: reference.content, digest: hash.digest("hex"), next });
  });
}

/** Writes the next slice of a delta as uncompressed whole data. */
export function writeWholeSlice(claimed: ClaimedJob, before: Written): Promise<Slice> {
  const { job, stored } = claimed.state;
  const { offset } = before;
  const length = Math.min(WHOLE_SLICE_WINDOWS * PAGE_BYTES, stored.content.size - offset);
  const hash = createHash("sha256");
  async function* bytes(): Chunks {
    for await (const chunk of claimed.source(stored).read({ offset, length })) {
      hash.update(chunk);
      yield chunk;
    }
  }
  return claimed.withMemory(readMemory(stored, length) + Math.min(3 * length, MiB), async () => {
    const descriptor = descriptorFor(claimed, "whole", offset);
    const blob = await writeStream(
      claimed.runtime,
      contentFolder(job.contentId),
      descriptor,
      bytes(),
      length,
    );
    const next = { ...START, offset: offset + length };
    return verify(claimed, before, { blob, reference: null, digest: hash.digest("hex"), next });
  });
}

/**
 * The object's key, ownership, tags and attributes, from the descriptor of the uploaded blob. That blob will be
 * deleted, so the compressed one has to carry them for jobs/recovery/salvage.ts. The job's own key would not do: it
 * may be that of a copy, which has another owner and ACL.
 */
async function uploadFacts({ runtime, state: { stored } }: ClaimedJob): Promise<object> {
  const { id, blobs } = stored.content;
  try {
    const front = await readBlobFront(runtime, contentFolder(id) + blobs[0]?.id);
    if (!front) return {};
    const { key, ownership, tags, attributes } = front.descriptor;
    return { key, ownership, tags, attributes };
  } catch (error) {
    // Only the descriptor is known to be damaged. The bytes have checks of their own, so compression goes ahead.
    if (hasCode(error, "DataDamaged")) return {};
    throw error;
  }
}

/** Writes the next slice of a content as compressed whole data, whether it is whole or a delta now. */
export function writeCompressedSlice(claimed: ClaimedJob, before: Written): Promise<Slice> {
  const { job, stored } = claimed.state;
  const { size } = stored.content;
  const { offset } = before;
  return claimed.withMemory(readMemory(stored, size) + compressionMemory(size), async () => {
    const facts = offset === 0 ? await uploadFacts(claimed) : {};
    const hash = createHash("sha256");
    const { chunks, length, ...layout } = await compressFrom(claimed.source(stored), offset, (page) =>
      hash.update(page),
    );
    const descriptor = { ...descriptorFor(claimed, "compressed", offset), ...facts, ...layout };
    const blob = await writeStream(
      claimed.runtime,
      contentFolder(job.contentId),
      descriptor,
      chunksOf(...chunks),
      length,
    );
    Object.assign(blob.ref, layout);
    const next = { ...START, offset: offset + layout.covers };
    return verify(claimed, before, { blob, reference: null, digest: hash.digest("hex"), next });
  });
}
