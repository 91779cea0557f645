// Rebuilds a range of a packed content. Its delta, called a pack, is stored as segments of one blob each. A segment
// holds windows, and each window rebuilds up to 256 KiB of the content from a few pages of the reference.
// delta/decode.ts does the decoding, and reference-pages.ts supplies the pages. docs/pack-format.md has the format.
//
// If a window fails its check, the rest is read again without caches, so that a bad cached page is never taken for
// damage in R2.

import { hasCode } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import type { ByteRange } from "../../core/streams.ts";
import { decodeRange } from "../../delta/decode.ts";
import type { StoredSegment } from "../../delta/segment-read.ts";
import type { BlobList, Content } from "../model.ts";
import { isRecorded, PayloadRead, type ReadRuntime, recordDamageLater } from "../payload.ts";
import { forgetAll } from "./memory-cache.ts";
import { ReferencePages } from "./reference-pages.ts";

function segmentsOf(runtime: ReadRuntime, { id, blobs, firstOffset = 0 }: BlobList): StoredSegment[] {
  let nextOffset = firstOffset;
  return blobs.map((blob) => {
    const { length: size, covers = 0 } = blob;
    const offset = nextOffset;
    nextOffset += covers;
    return {
      size,
      offset,
      covers,
      open: (wanted) => new PayloadRead(runtime, { id, blobs: [blob] }, wanted),
    };
  });
}

/** Marks the delta as damaged if it fails, unless payload.ts has already marked the content whose blob was bad. */
export async function* readPacked(
  runtime: ReadRuntime,
  content: BlobList,
  reference: Content,
  range: ByteRange,
  usesCaches: boolean,
): AsyncGenerator<Uint8Array> {
  const pages = new ReferencePages(runtime, reference, range, usesCaches);
  let sent = 0;
  try {
    for await (const chunk of decodeRange(pages, segmentsOf(runtime, content), range)) {
      sent += chunk.length;
      yield chunk;
    }
    pages.share();
    return;
  } catch (error) {
    if (isRecorded(error) || !hasCode(error, "DataDamaged")) throw error;
    if (!usesCaches) {
      recordDamageLater(runtime, content.id, content.blobs[0]?.id ?? "", error.message);
      throw error;
    }
    logFailure("window failed with cached pages", error, { content: content.id });
  } finally {
    await pages.close();
  }
  forgetAll();
  const rest = { offset: range.offset + sent, length: range.length - sent };
  yield* readPacked(runtime, content, reference, rest, false);
}
