import { hasCode } from "../../core/errors.ts";
import { logFailure } from "../../core/log.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { ByteRange, Chunks } from "../../core/streams.ts";
import { decodeRange } from "../../delta/decode.ts";
import { type PageCache, PageReader } from "../../delta/page-reader.ts";
import { pageCount } from "../../delta/pages.ts";
import type { Content } from "../model.ts";
import { readPayload, recordDamage } from "../payload.ts";
import { forgetAll } from "./memory-cache.ts";
import { xdelta } from "./xdelta.ts";

/** A packed content, or just its segments from `firstOffset` on. */
export type PackBlobs = Pick<Content, "id" | "blobs"> & { firstOffset?: number };

/** Rebuilds a range of a packed content. Damage is recorded on the content whose bytes are at fault. */
export async function* readPacked(
  runtime: Runtime,
  content: PackBlobs,
  reference: Content,
  range: ByteRange,
  cache: PageCache | null,
): AsyncGenerator<Uint8Array> {
  /** A blob that fails its check has recorded that itself. */
  let blobFailed = false;
  async function* read(owner: Pick<Content, "id" | "blobs">, wanted: ByteRange): Chunks {
    try {
      yield* readPayload(runtime, owner, wanted);
    } catch (error) {
      blobFailed = true;
      throw error;
    }
  }
  const source = { size: reference.size, read: (wanted: ByteRange) => read(reference, wanted) };
  const pages = new PageReader(source, pageCount(range.length), cache);
  let nextOffset = content.firstOffset ?? 0;
  const segments = content.blobs.map((blob) => {
    const { length: size, covers = 0 } = blob;
    const offset = nextOffset;
    nextOffset += covers;
    return {
      size,
      offset,
      covers,
      read: (wanted: ByteRange) => read({ id: content.id, blobs: [blob] }, wanted),
    };
  });
  let sent = 0;
  try {
    for await (const chunk of decodeRange({ xdelta, loadPages: pages.load }, segments, range)) {
      sent += chunk.length;
      yield chunk;
    }
    return;
  } catch (error) {
    if (blobFailed || !hasCode(error, "DataDamaged")) throw error;
    if (!cache) {
      runtime.defer(
        "record damage",
        recordDamage(runtime, content.id, content.blobs[0]?.id ?? "", error.message),
      );
      throw error;
    }
    logFailure("window failed with cached pages", error, { content: content.id });
  } finally {
    await pages.close();
  }
  // A window's check is also the check of the pages in memory, so only R2 can tell which was wrong.
  forgetAll();
  yield* readPacked(
    runtime,
    content,
    reference,
    { offset: range.offset + sent, length: range.length - sent },
    null,
  );
}
