// Rebuilds a range of a packed content, and finds out whose fault it is when that fails.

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

/** Damage is recorded on the content whose bytes are at fault. */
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
  // A window's check is also the check of the pages in memory, so only R2 can tell which was wrong.
  forgetAll();
  const rest = { offset: range.offset + sent, length: range.length - sent };
  yield* readPacked(runtime, content, reference, rest, false);
}
