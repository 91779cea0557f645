import { hasCode } from "../../core/errors.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { ByteRange, Chunks } from "../../core/streams.ts";
import { decodeRange } from "../../delta/decode.ts";
import { type PageCache, PageReader } from "../../delta/page-reader.ts";
import { pageCount } from "../../delta/pages.ts";
import type { Content } from "../model.ts";
import { readPayload, recordDamage } from "../payload.ts";
import { xdelta } from "./xdelta.ts";

/** Rebuilds a range of a packed content. Damage is recorded on the content whose bytes are at fault. */
export async function* readPacked(
  runtime: Runtime,
  content: Pick<Content, "id" | "blobs">,
  reference: Content,
  range: ByteRange,
  cache: PageCache | null,
): AsyncGenerator<Uint8Array> {
  let referenceFailed = false;
  async function* readReference(wanted: ByteRange): Chunks {
    try {
      yield* readPayload(runtime, reference, wanted);
    } catch (error) {
      referenceFailed = true;
      throw error;
    }
  }
  const pages = new PageReader({ size: reference.size, read: readReference }, pageCount(range.length), cache);
  const segments = content.blobs.map((blob) => ({
    size: blob.length,
    covers: blob.covers ?? 0,
    read: (wanted: ByteRange) => readPayload(runtime, { id: content.id, blobs: [blob] }, wanted),
  }));
  try {
    yield* decodeRange({ xdelta, loadPages: pages.load }, segments, range);
  } catch (error) {
    const [first] = content.blobs;
    if (hasCode(error, "DataDamaged") && !referenceFailed && first) {
      runtime.defer("record damage", recordDamage(runtime, content.id, first.id, error.message));
    }
    throw error;
  } finally {
    await pages.close();
  }
}
