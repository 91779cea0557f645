import { sql } from "../core/database.ts";
import { hasCode } from "../core/errors.ts";
import type { Runtime } from "../core/runtime.ts";
import type { ByteRange } from "../core/streams.ts";
import { contentFolder } from "./blobs/format.ts";
import { readBlob } from "./blobs/read.ts";
import type { Content } from "./model.ts";

/** Only while the content still has that blob: a slow reader may hold a pointer that has been replaced. */
export function recordDamage(
  runtime: Runtime,
  contentId: string,
  blobId: string,
  damage: string,
): Promise<void> {
  return runtime.db.write([
    sql`UPDATE contents SET damage = ${damage}
        WHERE id = ${contentId} AND damage IS NULL AND instr(blobs, ${`"${blobId}"`})`,
  ]);
}

/** Reads a range of a content's blobs laid end to end. Damage that it meets is noted in the index. */
export async function* readPayload(
  runtime: Runtime,
  content: Pick<Content, "id" | "blobs">,
  range: ByteRange,
): AsyncGenerator<Uint8Array> {
  const end = range.offset + range.length;
  let blobStart = 0;
  for (const blob of content.blobs) {
    const offset = Math.max(0, range.offset - blobStart);
    const length = Math.min(blob.length, end - blobStart) - offset;
    blobStart += blob.length;
    if (length <= 0) continue;
    try {
      yield* readBlob(runtime, contentFolder(content.id) + blob.id, blob, { offset, length });
    } catch (error) {
      if (hasCode(error, "DataDamaged")) {
        runtime.defer("record damage", recordDamage(runtime, content.id, blob.id, error.message));
      }
      throw error;
    }
  }
}
