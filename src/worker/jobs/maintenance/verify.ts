// Checks a content's blobs in R2, bypassing every cache, and sets or clears the content's damage mark.

import { hasCode, VarveError } from "../../../shared/errors.ts";
import { firstRow, sql } from "../../core/database.ts";
import { withReservation } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import { type ByteRange, type Chunks, drain } from "../../core/streams.ts";
import { DIGEST_STRETCH_BYTES, extendDigest } from "../../delta/digest.ts";
import { contentFolder } from "../../store/blobs/format.ts";
import { readBlob, readBlobFront } from "../../store/blobs/read.ts";
import { markDamage, unchanged } from "../../store/maintenance/damage.ts";
import type { BlobRef, Content, StoredContent } from "../../store/model.ts";
import { readContent, readMemory } from "../../store/read.ts";

export interface Check {
  /** Null when all is well. */
  damage: string | null;
  /** Of the bytes that were read; null if they could not be. */
  sha256: string | null;
}

/** A content's bytes, rebuilt from R2 alone. */
export function readUncached(runtime: Runtime, stored: StoredContent, range: ByteRange): Chunks {
  return withReservation(
    readContent(runtime, stored, range, { uncached: true }),
    readMemory(stored, range.length),
  );
}

/** The message of `DataDamaged`, or null. Any other failure says nothing about the data, and is thrown. */
async function damageIn(work: () => Promise<unknown>): Promise<string | null> {
  try {
    await work();
    return null;
  } catch (error) {
    if (hasCode(error, "DataDamaged")) return error.message;
    throw error;
  }
}

function blobsStartingIn({ blobs }: Content, { offset, length }: ByteRange): BlobRef[] {
  let end = 0;
  return blobs.filter((blob) => {
    const start = end;
    end += blob.covers ?? blob.length;
    return start >= offset && start < offset + length;
  });
}

/**
 * Checks what reading the object would skip: each blob's header and descriptor, which recovery needs, and all of a
 * delta.
 */
async function checkBlobs(runtime: Runtime, content: Content, range: ByteRange): Promise<void> {
  for (const blob of blobsStartingIn(content, range)) {
    const key = contentFolder(content.id) + blob.id;
    // This throws if the key that the index names is missing. So if a key is missing below, the header is damaged.
    await drain(readBlob(runtime, key, blob, { offset: 0, length: content.referenceId ? blob.length : 0 }));
    const front = await readBlobFront(runtime, key).catch((error: unknown) => {
      if (hasCode(error, "EncryptionKeyUnavailable")) return undefined;
      throw error;
    });
    if (front?.ref.length === blob.length && front.ref.keyId === blob.keyId) continue;
    const fault = front === null ? "is missing" : "has a header that does not match the index";
    throw new VarveError(
      "DataDamaged",
      `Stored data is damaged: ${key} ${fault}. Uploading the same bytes again repairs it.`,
    );
  }
}

async function saveDamageMark({ db }: Runtime, content: Content, damage: string | null): Promise<void> {
  const stillThere = firstRow(sql`SELECT 1 FROM contents WHERE ${unchanged(content)}`);
  if ((await db.write([markDamage(content, damage)], stillThere)) || damage === null) return;
  throw new VarveError("SlowDown", "The object was rewritten or deleted during the check. Please try again.");
}

async function checkBytes(runtime: Runtime, stored: StoredContent, range: ByteRange): Promise<Check> {
  const check: Check = { damage: null, sha256: null };
  check.damage = await damageIn(async () => {
    check.sha256 = await extendDigest(null, readUncached(runtime, stored, range));
  });
  const { size, sha256 } = stored.content;
  if (check.damage === null && range.length === size && sha256 !== null && check.sha256 !== sha256) {
    check.damage = "Stored data is damaged: it has another SHA-256 than was uploaded. Upload it again.";
  }
  return check;
}

/** A delta that cannot be rebuilt may be sound itself. True if the fault is its reference's. */
async function referenceIsDamaged(runtime: Runtime, { reference }: StoredContent): Promise<boolean> {
  if (reference === null) return false;
  if (reference.damage !== null) return true;
  const range = { offset: 0, length: Math.min(reference.size, DIGEST_STRETCH_BYTES) };
  return (await verifyContent(runtime, { content: reference, reference: null }, range)).damage !== null;
}

/**
 * Checks up to `DIGEST_STRETCH_BYTES`. Only a check of the entire content compares the digest, and so only
 * that can clear a mark. `SlowDown` means that the check has to be repeated.
 */
export async function verifyContent(
  runtime: Runtime,
  stored: StoredContent,
  range: ByteRange = { offset: 0, length: stored.content.size },
): Promise<Check> {
  const { content } = stored;
  const inBlobs = await damageIn(() => checkBlobs(runtime, content, range));
  const check =
    inBlobs === null ? await checkBytes(runtime, stored, range) : { damage: inBlobs, sha256: null };
  if (check.damage === null) {
    if (content.damage !== null && range.length === content.size)
      await saveDamageMark(runtime, content, null);
  } else if (inBlobs !== null || !(await referenceIsDamaged(runtime, stored))) {
    await saveDamageMark(runtime, content, check.damage);
  }
  return check;
}
