// Storing bytes takes two steps. `stage` writes them to R2 as blobs that nothing points at yet (blobs/write.ts).
// `commitStaged` then runs the commit in D1 that points a content, a part or a pack job at them.
//
// If the commit is refused, the blobs are listed in `garbage`. If its outcome is unknown, or the Worker dies before
// it, they are left alone, and the sweep (jobs/maintenance/sweep.ts) later finds any that the index does not know.

import { hasCode, VarveError } from "../../shared/errors.ts";
import { KiB, MiB } from "../core/bytes.ts";
import { INDEX_TIME } from "../core/change-log.ts";
import { type Guard, guard, json, type Sql, type Step, sql } from "../core/database.ts";
import { renewing, reserveMemory } from "../core/memory.ts";
import type { Runtime } from "../core/runtime.ts";
import { type Chunks, collect, rechunk } from "../core/streams.ts";
import { type BlobDescriptor, contentFolder } from "./blobs/format.ts";
import { type WrittenBlob, writeBytes, writeStream } from "./blobs/write.ts";
import type { BlobRef, StagedBlobs } from "./model.ts";

/** R2 must be told a length, so a body that declares none is cut into blobs of this size. */
const UNSIZED_BLOB_BYTES = 4 * MiB;
const STREAMING_MEMORY = MiB;

/**
 * Names the `state` entry that holds a time by R2's clock. The sweep may have made garbage of any older blob that was
 * not committed, so no such blob may be committed any more.
 */
export const SWEEP_HORIZON = "sweep-horizon";

export interface Incoming {
  /** A new id for an object; the upload's id for a part. */
  contentId: string;
  descriptor: BlobDescriptor;
  /** If a signature or digest is wrong, this must throw before it ends. The blob is then never completed. */
  chunks: Chunks;
  length: number | null;
  /** What producing the chunks takes beyond a request body, such as `readMemory` for a copy. */
  sourceMemory?: number;
}

export function stagedFrom(contentId: string, written: readonly WrittenBlob[]): StagedBlobs {
  return {
    contentId,
    blobs: written.map(({ ref }) => ref),
    size: written.reduce((total, { ref }) => total + ref.length, 0),
    writtenAt: Math.min(Number.MAX_SAFE_INTEGER, ...written.map(({ writtenAt }) => writtenAt)),
  };
}

async function writeIncoming(runtime: Runtime, incoming: Incoming): Promise<WrittenBlob[]> {
  const { descriptor, chunks, length } = incoming;
  const folder = contentFolder(incoming.contentId);
  if (length === 0) {
    await collect(chunks, 0);
    return [];
  }
  if (length !== null) return [await writeStream(runtime, folder, descriptor, chunks, length)];
  const written: WrittenBlob[] = [];
  for await (const piece of rechunk(chunks, UNSIZED_BLOB_BYTES)) {
    const offset = written.length * UNSIZED_BLOB_BYTES;
    const last = piece.length < UNSIZED_BLOB_BYTES;
    written.push(await writeBytes(runtime, folder, { ...descriptor, offset, last }, piece));
  }
  return written;
}

/** Streams a client's bytes to R2 as they are, within the isolate's memory budget. */
export async function stage(runtime: Runtime, incoming: Incoming): Promise<StagedBlobs> {
  const { length, sourceMemory = 0 } = incoming;
  const memory = length === null ? 3 * UNSIZED_BLOB_BYTES : Math.min(3 * length + 16 * KiB, STREAMING_MEMORY);
  const reservation = await reserveMemory(memory + sourceMemory);
  try {
    const written = await writeIncoming(runtime, {
      ...incoming,
      chunks: renewing(incoming.chunks, reservation),
    });
    return stagedFrom(incoming.contentId, written);
  } finally {
    reservation.release();
  }
}

/** Refuses blobs that are older than `SWEEP_HORIZON`, since the collector may be about to delete them. */
function notSwept({ writtenAt }: StagedBlobs): Guard {
  return guard(
    sql`${writtenAt} >= coalesce((SELECT value + 0 FROM state WHERE name = ${SWEEP_HORIZON}), 0)`,
    () => new VarveError("ServiceUnavailable", "The upload took too long to commit. Please try again."),
  );
}

/** Hands blobs that were written but will never be committed to the collector. */
export function discardBlobs(contentId: string, blobs: readonly BlobRef[]): Sql {
  return sql`INSERT OR IGNORE INTO garbage (content_id, blob_id)
    SELECT ${contentId}, value ->> 'id' FROM json_each(${json(blobs)})`;
}

/**
 * Logs the blobs of a refused write. A recovery can infer all other garbage from the journal, but would take these
 * blobs for data whose commit was lost.
 */
function logRefusal(contentId: string, blobs: readonly BlobRef[]): Sql {
  return sql`INSERT INTO changes (at, name, op, row)
    SELECT ${INDEX_TIME}, 'garbage', 'insert', json_object('content_id', ${contentId}, 'blob_id', value ->> 'id')
    FROM json_each(${json(blobs)})`;
}

/** Commits steps that point at the staged blobs. If the commit is refused, the blobs become garbage. */
export async function commitStaged<T>(
  runtime: Runtime,
  staged: StagedBlobs,
  steps: readonly Step[],
  result: Sql = sql`NULL`,
): Promise<T> {
  try {
    return await runtime.db.commit<T>([notSwept(staged), ...steps], result);
  } catch (error) {
    if (hasCode(error, "ServiceUnavailable")) throw error;
    const { contentId, blobs } = staged;
    await runtime.db.write([discardBlobs(contentId, blobs), logRefusal(contentId, blobs)]);
    throw error;
  }
}
