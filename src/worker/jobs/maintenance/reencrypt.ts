// Rewrites blobs that are not encrypted with the current key. Parts of open uploads and slices of running pack jobs
// are skipped, and rewritten once they belong to a content. When a content's list of blobs is replaced, the trigger
// `content_rewritten` lists the old ones as garbage, and `content_keys_changed` updates the count for each key.

import { hasCode, VarveError } from "../../../shared/errors.ts";
import { MiB } from "../../core/bytes.ts";
import { combine, guard, json, rows, sql } from "../../core/database.ts";
import { withReservation } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import { drain } from "../../core/streams.ts";
import { contentFolder, storedSizeOf } from "../../store/blobs/format.ts";
import { readBlob, readBlobFront } from "../../store/blobs/read.ts";
import { currentKeyId } from "../../store/blobs/seal.ts";
import { type WrittenBlob, writeStream } from "../../store/blobs/write.ts";
import { contentsQuery } from "../../store/contents.ts";
import { markDamage, unchanged } from "../../store/maintenance/damage.ts";
import { KEY_USAGE, requireKeys } from "../../store/maintenance/keys.ts";
import { StateEntry } from "../../store/maintenance/state.ts";
import { takeWithin } from "../../store/maintenance/take-within.ts";
import type { BlobRef, Content } from "../../store/model.ts";
import { commitStaged, stagedFrom } from "../../store/staging.ts";
import type { Progress, RoundOptions } from "./step.ts";

const CURSOR = new StateEntry("reencryption-cursor", "");

const SEARCHED_PER_ROUND = 1000;
const BYTES_PER_ROUND = 128 * MiB;
/** What a blob counts for at least. It keeps a round to 64 contents, of two D1 calls each. */
const MIN_BLOB_COST = 2 * MiB;
const REWRITE_MEMORY = 2 * MiB;

function costOf(blob: BlobRef): number {
  return Math.max(MIN_BLOB_COST, blob.length);
}

/** The copy is read back before anything points at it. */
async function copyBlob(runtime: Runtime, folder: string, blob: BlobRef): Promise<WrittenBlob> {
  const key = folder + blob.id;
  const descriptor = (await readBlobFront(runtime, key))?.descriptor;
  if (!descriptor) throw new VarveError("DataDamaged", `Stored data is damaged: ${key} is missing.`);
  const payload = withReservation(readBlob(runtime, key, blob), REWRITE_MEMORY);
  const copy = await writeStream(runtime, folder, descriptor, payload, blob.length);
  await drain(withReservation(readBlob(runtime, folder + copy.ref.id, copy.ref), REWRITE_MEMORY)).catch(
    (cause) => {
      throw new VarveError("ServiceUnavailable", `The copy of ${key} could not be read back.`, { cause });
    },
  );
  return copy;
}

async function rewrite(runtime: Runtime, content: Content, chosen: BlobRef[]): Promise<void> {
  const copies = new Map<BlobRef, WrittenBlob>();
  for (const blob of chosen) copies.set(blob, await copyBlob(runtime, contentFolder(content.id), blob));
  const blobs = content.blobs.map((blob) => {
    const copy = copies.get(blob);
    return copy ? { ...copy.ref, covers: blob.covers, frames: blob.frames } : blob;
  });
  await commitStaged(runtime, stagedFrom(content.id, [...copies.values()]), [
    guard(
      sql`EXISTS (SELECT 1 FROM contents WHERE ${unchanged(content)})`,
      () => new VarveError("OperationAborted", "The content changed while it was being re-encrypted."),
    ),
    sql`UPDATE contents SET blobs = ${json(blobs)}, stored_size = ${storedSizeOf(blobs)} WHERE id = ${content.id}`,
  ]);
}

/** Gives the blobs that were rewritten, and whether the content has more. */
async function reencryptContent(
  runtime: Runtime,
  id: string,
  budget: number,
): Promise<{ rewritten: BlobRef[]; more: boolean }> {
  const [content] = await runtime.db.read(contentsQuery(sql`WHERE id = ${id}`));
  const keyId = currentKeyId(runtime.settings);
  const stale = content?.blobs.filter((blob) => blob.keyId !== keyId) ?? [];
  const chosen = takeWithin(stale, budget, costOf);
  try {
    if (content && chosen.length > 0) await rewrite(runtime, content, chosen);
    return { rewritten: chosen, more: chosen.length < stale.length };
  } catch (error) {
    if (content && hasCode(error, "DataDamaged"))
      await runtime.db.write([markDamage(content, error.message)]);
    else if (!hasCode(error, "OperationAborted")) throw error;
    return { rewritten: [], more: false };
  }
}

export async function reencrypt(runtime: Runtime, { brief }: RoundOptions): Promise<Progress> {
  const { db, settings } = runtime;
  const keyId = currentKeyId(settings) ?? null;
  const { cursor, usage } = await db.read(combine({ cursor: CURSOR.query, usage: KEY_USAGE }));
  if (usage.every((used) => used.keyId === keyId)) return { counts: {} };
  requireKeys(settings, usage);
  if (brief) return { counts: {}, backlog: true };

  const page = await db.read(
    rows<{ id: string; stale: number }>(sql`
      SELECT id, damage IS NULL
        AND EXISTS (SELECT 1 FROM json_each(blobs) WHERE value ->> 'keyId' IS NOT ${keyId}) AS stale
      FROM contents WHERE id > ${cursor} ORDER BY id LIMIT ${SEARCHED_PER_ROUND}`),
  );
  let budget = BYTES_PER_ROUND;
  let after = cursor;
  let rewrittenBlobs = 0;
  for (const { id, stale } of page) {
    if (stale) {
      if (budget <= 0) break;
      const { rewritten, more } = await reencryptContent(runtime, id, budget);
      budget -= Math.max(
        MIN_BLOB_COST,
        rewritten.reduce((total, blob) => total + costOf(blob), 0),
      );
      rewrittenBlobs += rewritten.length;
      if (more) break;
    }
    after = id;
  }
  const atEnd = page.length < SEARCHED_PER_ROUND && after === (page.at(-1)?.id ?? cursor);
  await CURSOR.compareAndSwap(db, cursor, atEnd ? "" : after);
  // What cannot be rewritten yet, such as an open upload, must not keep a chain of rounds searching.
  return {
    counts: { rewritten_blobs: rewrittenBlobs },
    backlog: rewrittenBlobs > 0 && !(atEnd && cursor === ""),
  };
}
