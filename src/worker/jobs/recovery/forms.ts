// Works out from the descriptors of a folder's blobs which of them make up a content. A "form" is one set of blobs
// that holds the content: as uploaded, compressed, or as a delta. A folder may have several, since replaced blobs
// stay until they are collected. This needs no index, so `varve rescue` uses it too.

import * as v from "valibot";
import { hasCode } from "../../../shared/errors.ts";
import { groupBy } from "../../core/group-by.ts";
import { storedSizeOf } from "../../store/blobs/format.ts";
import { readBlobFront } from "../../store/blobs/read.ts";
import type { BlobSource } from "../../store/blobs/source.ts";
import { blobKey, type ListedBlob } from "../../store/maintenance/known-blobs.ts";
import type { Attributes, BlobRef, Content, Ownership, Tag } from "../../store/model.ts";

/** A descriptor has passed its checksum, so the nested values that the Worker wrote into it need no validation. */
function unvalidated<T>(): v.GenericSchema<T | undefined> {
  return v.optional(v.custom<T>(() => true));
}

const Descriptor = v.object({
  kind: v.picklist(["whole", "part", "compressed", "pack"]),
  bucket: v.string(),
  key: v.string(),
  ownership: unvalidated<Ownership>(),
  tags: unvalidated<Tag[]>(),
  attributes: unvalidated<Attributes>(),
  number: v.optional(v.number(), 1),
  offset: v.optional(v.number(), 0),
  last: v.optional(v.boolean(), true),
  referenceId: v.optional(v.string()),
  size: v.optional(v.number()),
  covers: v.optional(v.number()),
  frames: v.optional(v.string()),
  sha256: v.nullish(v.string()),
});

export type InspectedBlob = v.InferOutput<typeof Descriptor> & { ref: BlobRef; writtenAt: number };

export interface Form {
  /** In order of offset. The first one's descriptor names the object. */
  pieces: [InspectedBlob, ...InspectedBlob[]];
  size: number;
  /**
   * False if further blobs may be missing: none is marked as the last, and nothing shows that the upload completed.
   */
  complete: boolean;
  /** The content's digest, if a blob of its folder states it. */
  sha256: string | null;
}

/** What a blob's descriptor says, or why it could not be read. */
export type Inspection = { blob: InspectedBlob } | { fault: string; lacksKey?: boolean };

export async function inspectBlob(source: BlobSource, blob: ListedBlob): Promise<Inspection> {
  try {
    const front = await readBlobFront(source, blobKey(blob));
    const parsed = v.safeParse(Descriptor, front?.descriptor);
    if (!front || !parsed.success) return { fault: "Its descriptor names no object." };
    const { covers, frames } = parsed.output;
    const ref = { ...front.ref, ...(covers && { covers }), ...(frames && { frames }) };
    return { blob: { ...parsed.output, ref, writtenAt: blob.writtenAt } };
  } catch (error) {
    if (hasCode(error, "DataDamaged", "EncryptionKeyUnavailable"))
      return { fault: error.message, lacksKey: error.code === "EncryptionKeyUnavailable" };
    throw error;
  }
}

function spanOf({ ref }: InspectedBlob): number {
  return ref.covers ?? ref.length;
}

/** Pieces that follow each other from offset 0, the newest wherever there is a choice. */
function chain(candidates: InspectedBlob[]): InspectedBlob[] {
  const oldestFirst = candidates.toSorted((a, b) => a.writtenAt - b.writtenAt);
  const byOffset = new Map(oldestFirst.filter(spanOf).map((piece) => [piece.offset, piece]));
  const pieces: InspectedBlob[] = [];
  for (let piece = byOffset.get(0); piece; piece = byOffset.get(piece.offset + spanOf(piece)))
    pieces.push(piece);
  return pieces;
}

function formOf([first, ...rest]: InspectedBlob[], isComplete: (size: number) => boolean): Form[] {
  if (!first) return [];
  const size = rest.reduce((total, piece) => total + spanOf(piece), spanOf(first));
  return [{ pieces: [first, ...rest], size, complete: isComplete(size), sha256: first.sha256 ?? null }];
}

/** Wraps blobs as a `Content` for the read path. It is in no index, so its counters are 0. */
export function contentOf(
  id: string,
  { size, blobs, referenceId }: Pick<Content, "size" | "blobs" | "referenceId">,
): Content {
  return {
    id,
    bucketId: 0,
    size,
    sha256: null,
    status: referenceId ? "packed" : "pending",
    statusDetail: null,
    referenceId,
    damage: null,
    storedSize: storedSizeOf(blobs),
    versionCount: 0,
    dependentCount: 0,
    dependentSize: 0,
    dependentStoredSize: 0,
    blobs,
  };
}

/** The packer's blobs state the size that they must add up to. */
function rewrittenForm(blobs: InspectedBlob[]): Form[] {
  return formOf(chain(blobs), (size) => size === blobs[0]?.size).filter(({ complete }) => complete);
}

export function wholeForms(blobs: InspectedBlob[]): Form[] {
  // Only completed uploads are packed or compressed, so such a blob of the same size proves that this one
  // completed.
  const wasPacked = (size: number): boolean =>
    blobs.some((blob) => (blob.kind === "pack" || blob.kind === "compressed") && blob.size === size);
  const compressed = rewrittenForm(blobs.filter(({ kind }) => kind === "compressed"));
  const whole = chain(blobs.filter(({ kind }) => kind === "whole"));
  // A delta that was made whole again states its size, and an upload marks its last piece.
  const isWhole = (size: number): boolean =>
    whole[0]?.size === undefined ? whole.at(-1)?.last || wasPacked(size) : whole[0].size === size;
  const byNumber = groupBy(
    blobs.filter(({ kind }) => kind === "part"),
    ({ number }) => number,
  );
  const parts = [...byNumber].sort(([a], [b]) => a - b).flatMap(([, pieces]) => chain(pieces));
  // If a packed or compressed form exists, an incomplete form is not the object, and is dropped below.
  const hasPack = compressed.length + packedForms(blobs).length > 0;
  // The right size proves too little: a part may have been refused for coming late. So the digest has to match too.
  const sha256 = blobs.find((blob) => blob.sha256)?.sha256 ?? null;
  return [...compressed, ...formOf(whole, isWhole), ...formOf(parts, wasPacked)]
    .filter(({ complete }) => complete || !hasPack)
    .map((form) => ({ ...form, sha256 }));
}

export function packedForms(blobs: InspectedBlob[]): Form[] {
  const byReference = groupBy(
    blobs.filter(({ kind }) => kind === "pack"),
    ({ referenceId }) => referenceId,
  );
  return [...byReference.values()].flatMap(rewrittenForm);
}
