// Copies or moves one file on the server, or replaces its metadata. Each step is conditional on the source's
// ETag, so a write that happens meanwhile is never lost.

import {
  type CopyOptions,
  copyObject,
  deleteObject,
  getObjectInfo,
  getObjectTags,
  isClientError,
  type ObjectInfo,
  type ObjectRef,
} from "../../client/index.ts";
import type { OwnershipChange } from "../../contract/access.ts";
import type { OwnershipInfo } from "../../contract/storage.ts";
import { client, send } from "../lib/api.ts";
import { messageOf } from "../lib/format.ts";

type Metadata = Pick<ObjectInfo, "headers" | "metadata">;

function headersOf({ headers, metadata }: Metadata): Record<string, string> {
  const named = Object.entries(metadata).map(([name, value]) => [`x-amz-meta-${name}`, value]);
  return { ...headers, ...Object.fromEntries(named) };
}

const CHANGED = "It was changed meanwhile.";

/** Null for what the caller may not see, or is not there. */
function ifVisible<T>(answer: Promise<T>): Promise<T | null> {
  return answer.catch((error) =>
    isClientError(error, "AccessDenied", "NoSuchKey") ? null : Promise.reject(error),
  );
}

/** For a step after the copy, so that its failure says that there are now two files. */
function failAfterCopy(cause: unknown): never {
  const why = isClientError(cause, "PreconditionFailed") ? CHANGED : messageOf(cause);
  throw new Error(`It was copied, but not removed from here. ${why}`, { cause });
}

/** Sets what a copy request cannot: the owner, and that the file inherits its mode from the bucket. */
async function completeOwnership(file: ObjectRef, { owner, inherited }: OwnershipInfo): Promise<void> {
  const hasOwner = (await getObjectInfo(client, file)).ownership?.owner === owner;
  if (hasOwner && !inherited) return;
  const change: OwnershipChange = { ...file, ...(!hasOwner && { owner }), ...(inherited && { mode: null }) };
  await send("PATCH", ["ownership"], change);
}

/** Writing over a file that has a mode of its own keeps its owner, group and mode. */
async function hasOwnMode(file: ObjectRef): Promise<boolean> {
  return (await ifVisible(getObjectInfo(client, file)))?.ownership?.inherited === false;
}

/**
 * Copies a file for a move or a change of metadata. S3 would give the copy the access of a new upload, which
 * could shut its readers out or let others in. So the source's ACL, owner, group and mode are copied too.
 */
async function copyInPlaceOf(source: ObjectInfo, to: ObjectRef, options: CopyOptions): Promise<void> {
  const from = { bucket: source.bucket, key: source.key };
  const { ownership } = source;
  // A copy leaves out tags that the caller may not read, and says nothing.
  const tags = await ifVisible(getObjectTags(client, from));
  if (!ownership || !tags) throw new Error("You may not read its tags or its ACL, so they would be lost.");
  const { acl, group, mode, inherited } = ownership;
  // Setting a mode needs a permission of its own, so it is set only where the copy would otherwise get a
  // different one.
  const moves = to.bucket !== from.bucket || to.key !== from.key;
  const namesMode = moves && (!inherited || (!options.ifAbsent && (await hasOwnMode(to))));
  const { etag } = await copyObject(client, from, to, {
    ...options,
    sourceEtag: source.etag,
    acl: acl === "private" ? undefined : acl,
    rawHeaders: {
      ...options.rawHeaders,
      ...(namesMode && { "x-varve-mode": mode, "x-varve-group": group ?? "" }),
    },
  });
  if (!etag) throw new Error("The server did not confirm the copy.");
  if (namesMode) await completeOwnership(to, ownership).catch(failAfterCopy);
}

/** S3 changes metadata only by copying a file onto itself. It fails if the file is no longer as it was `shown`. */
export async function replaceMetadata(shown: ObjectInfo, wanted: Metadata): Promise<void> {
  const file = { bucket: shown.bucket, key: shown.key };
  const current = await getObjectInfo(client, file);
  // Another edit of the metadata leaves the ETag as it was.
  if (current.etag !== shown.etag || current.last_modified !== shown.last_modified)
    throw new Error(`${CHANGED} Close this and edit it again.`);
  await copyInPlaceOf(current, file, { ifMatch: shown.etag, rawHeaders: headersOf(wanted) });
}

export interface FileTransfer {
  from: ObjectRef;
  to: ObjectRef;
}

/** Gives false, and changes nothing, if the destination exists and `replace` is not set. */
export async function transferFile(
  { from, to }: FileTransfer,
  { move, replace }: Record<"move" | "replace", boolean>,
): Promise<boolean> {
  const source = await getObjectInfo(client, from);
  const options = { sourceEtag: source.etag, ifAbsent: !replace, rawHeaders: headersOf(source) };
  try {
    await (move ? copyInPlaceOf(source, to, options) : copyObject(client, from, to, options));
  } catch (error) {
    if (!isClientError(error, "PreconditionFailed")) throw error;
    // Either end's condition may have failed.
    if ((await getObjectInfo(client, from)).etag === source.etag && !replace) return false;
    throw new Error(CHANGED, { cause: error });
  }
  // Conditional, because anything written to the source since the copy exists nowhere else.
  if (move) {
    await deleteObject(client, from, { ifMatch: source.etag }).catch(
      (error) => isClientError(error, "NoSuchKey") || failAfterCopy(error),
    );
  }
  return true;
}
